# Four users who share pairs and a GHZ state, on trapped-ion links.
# Stephenson et al., PRL 124, 110501 (2020), arXiv:1911.10841: 182 pairs a second, of fidelity 0.94.
# Drmota et al., arXiv:2210.11447: a stored pair keeps a fidelity of 0.81 after 10 s, which from
# 0.94 is a depolarizing time of about 50 s. The slot, the memories and the demand are ours.
name: trapped-ions
slot_seconds: 1e-6
edges:
  - [a, b]
  - [b, c]
  - [c, d]
  - [d, a]
  - {between: [a, b, c, d], request_rate_hz: 40}
defaults:
  generation_rate_hz: 182
  link_fidelity: 0.94
  depolarizing_time_seconds: 50
  decoherence: 0
  buffer_size: 2
  request_rate_hz: 45
