# Every generator, on a network of its own, with an outage and a surge.
version: 1
seed: 7
salt: pinned
topology:
  cpu: [20, 30]
  nodes: {north: {position: [9, 54]}, east: {position: [13, 52]}, south: {position: [11, 48]}, west: {position: [7, 51]}}
  links:
    - {between: [north, east], delay_ms: 1.5}
    - {between: [east, south], length_km: 500}
    - {between: [south, west], delay_ms: 2}
    - {between: [west, north], delay_ms: 1}
  demands: [[north, south, 3], [east, west, 1]]
vnf_types:
  filter: {distribution: lognormal, service_cv: 1}
  cache: {distribution: exponential, workers: 2}
pool: {warm: 1, cold: 1, backlog: [0, 2], background_load: [0.01, 0.05]}
workload: {requests: 8, arrivals_per_s: 100, packets: [2, 6], spacing: bursty, budget_factor: 2}
events:
  - {at_ms: 30, event: link_down, link: [west, north], duration_ms: 40}
  - {at_ms: 40, event: surge, instance: filter-1, background_load: 0.5, duration_ms: 30}
telemetry_ms: 100
