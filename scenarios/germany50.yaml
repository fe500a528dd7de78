# The main job: short flows of all seven families across SNDlib's Germany50. Warm instances are few and
# nodes are small, so queues build up, and some requests need a cold start or find no room.
version: 1
seed: 831
topology: {name: germany50, cpu: [6, 9]}
vnf_types:
  filter: &two {workers: 2}
  detect: *two
  encrypt: *two
  decrypt: *two
  cache: *two
  compress: *two
  forward: *two
  monitor: *two
  policy: *two
  aggregate: *two
  rerank: *two
  sanitize: *two
pool: {warm: 2, cold: 3, backlog: [4, 20], background_load: [0.1, 0.4]}
workload: {requests: 96, load: 1, arrivals_per_s: 32, packets: [24, 36], rate_pps: [60, 120], budget_factor: 1.15}
orchestrator: {policy: rq-safe, profile: throughput}
