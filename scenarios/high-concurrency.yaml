# Many requests in flight at once, most of them with branches and merges.
version: 1
seed: 831
salt: high-concurrency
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
pool: {warm: 5, cold: 1, spread: true, backlog: [2, 7], background_load: [0.7, 0.9]}
workload:
  requests: 128
  load: 1
  arrivals_per_s: 600
  queue_allowance_ms: 4
  endpoints: false
  families:
    latency-sensitive: 1
    security-sensitive: 1
    long-chain: 1
    parallel: 3
    branch-merge: 3
    commutable-order: 1
    tail-latency-sensitive: 1
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5, keep_alive_ms: 20}
