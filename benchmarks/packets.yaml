# The benchmarks' requests of one packet. It stays as it is, so that timings of different releases compare.
version: 1
seed: 831
salt: w1
topology: {name: germany50, cpu: [8, 12]}
vnf_types:
  filter: &slow_start {cold_start_ms: 20}
  detect: *slow_start
  encrypt: *slow_start
  decrypt: *slow_start
  cache: *slow_start
  compress: *slow_start
  forward: *slow_start
  monitor: *slow_start
  policy: *slow_start
  aggregate: *slow_start
  rerank: *slow_start
  sanitize: *slow_start
pool: {warm: 5, cold: 1, spread: true, backlog: [2, 7], background_load: [0.8, 1.0]}
workload:
  requests: 64
  load: 1
  arrivals_per_s: 300
  queue_allowance_ms: 4
  endpoints: false
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5, keep_alive_ms: 20}
