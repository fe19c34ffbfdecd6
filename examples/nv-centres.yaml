# Three users on NV-centre links to one switch. Each node is a user's link; the switch is no node.
# Humphreys et al., Nature 558, 268 (2018), arXiv:1712.07567: entangling rates of up to 39 Hz,
# and a decoherence rate of 5 Hz. The slot, the memories and the demand are ours.
name: nv-centres
slot_seconds: 1e-5
edges: [[alice, bob], [alice, carol], [bob, carol]]
defaults:
  generation_rate_hz: 39
  coherence_time_seconds: 0.2
  buffer_size: 1
  request_rate_hz: 10
