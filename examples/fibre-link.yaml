# Two users, each 10 km of fibre from the switch, with two memories that block when they are full.
# The values are made up, but of a usual size.
name: fibre-link
slot_seconds: 1e-5
edges: [[alice, bob]]
defaults:
  length_km: 10
  efficiency: 0.1
  attempts: 1
  buffer_size: 2
  coherence_time_seconds: 0.01
  request_rate_hz: 10
