# A hub with three users, on NV-centre links.
# Humphreys et al., Nature 558, 268 (2018), arXiv:1712.07567: entangling rates of up to 39 Hz,
# and a decoherence rate of 5 Hz. The slot, the memories and the demand are ours.
name: nv-centres
slot_seconds: 1e-5
edges: {topology: star, nodes: [hub, alice, bob, carol]}
defaults:
  generation_rate_hz: 39
  coherence_time_seconds: 0.2
  buffer_size: 1
  request_rate_hz: 10
nodes:
  hub: {buffer_size: 2}
