version: 1
name: generated
seed: 7
salt: pinned
orchestrator:
  policy: rq-safe
  policy_options: {}
  profile: throughput
  top_k: 3
  top_orders: 2
  retries: 2
  order_aware: true
  queue_aware: true
  queue_error_ms: 0.0
  underestimate_ms: 0.0
  underestimate_share: 0.0
  reranker: rule-only
  without: []
  reuse_factor: 0.2
  keep_alive_ms: 500.0
  cpu_window_ms: 100.0
  detection_ms: 10.0
  risk: 0.04
  audit: false
telemetry_ms: 100.0
emulation:
  wrong_links: []
events:
- at_ms: 30.0
  event: link_down
  link: [west, north]
  duration_ms: 40.0
- {at_ms: 40.0, event: surge, instance: filter-1, duration_ms: 30.0, background_load: 0.5}
workload:
  requests: 8
  load: 1.0
  arrivals_per_s: 100.0
  families: {latency-sensitive: 1.0, security-sensitive: 1.0, long-chain: 1.0, parallel: 1.0, branch-merge: 1.0, commutable-order: 1.0, tail-latency-sensitive: 1.0}
  packets: [2, 6]
  rate_pps: [100.0, 100.0]
  spacing: bursty
  budget_factor: 2.0
  queue_allowance_ms: 0.0
  endpoints: true
  swappable: false
vnf_types:
  filter:
    service_ms: 1.5
    distribution: lognormal
    service_cv: 1.0
    workers: 1
    queue_limit: 1000
    cpu: 2.0
    cold_start_ms: 6.0
    function: filter
    stateful: false
    drops: true
    reads: [payload]
    writes: []
  detect:
    service_ms: 4.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 4.0
    cold_start_ms: 12.0
    function: detect
    stateful: false
    drops: false
    reads: [payload]
    writes: [alert]
  encrypt:
    service_ms: 3.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 3.0
    cold_start_ms: 8.0
    function: encrypt
    stateful: false
    drops: false
    reads: []
    writes: [payload, encoding]
  decrypt:
    service_ms: 3.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 3.0
    cold_start_ms: 8.0
    function: decrypt
    stateful: false
    drops: false
    reads: []
    writes: [payload, encoding]
  cache:
    service_ms: 2.0
    distribution: exponential
    service_cv: 0.5
    workers: 2
    queue_limit: 1000
    cpu: 2.0
    cold_start_ms: 10.0
    function: cache
    stateful: true
    drops: false
    reads: [payload]
    writes: [tag]
  compress:
    service_ms: 3.5
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 3.0
    cold_start_ms: 8.0
    function: compress
    stateful: false
    drops: false
    reads: [payload]
    writes: [encoding]
  forward:
    service_ms: 1.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 1.0
    cold_start_ms: 4.0
    function: forward
    stateful: false
    drops: false
    reads: []
    writes: [hops]
  monitor:
    service_ms: 1.5
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 1.0
    cold_start_ms: 6.0
    function: monitor
    stateful: true
    drops: false
    reads: [encoding]
    writes: []
  policy:
    service_ms: 2.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 2.0
    cold_start_ms: 6.0
    function: policy
    stateful: false
    drops: false
    reads: [alert]
    writes: [permit]
  aggregate:
    service_ms: 2.5
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 2.0
    cold_start_ms: 8.0
    function: aggregate
    stateful: false
    drops: false
    reads: [payload]
    writes: [total]
  rerank:
    service_ms: 4.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 4.0
    cold_start_ms: 12.0
    function: rerank
    stateful: false
    drops: false
    reads: [encoding]
    writes: [payload]
  sanitize:
    service_ms: 2.0
    distribution: gamma
    service_cv: 0.5
    workers: 1
    queue_limit: 1000
    cpu: 2.0
    cold_start_ms: 6.0
    function: sanitize
    stateful: false
    drops: false
    reads: [encoding]
    writes: [payload]
swap_rules:
  linear:
  - [cache, forward]
  - [cache, aggregate]
  - [aggregate, forward]
  branch:
  - [detect, cache]
  - [detect, compress]
  - [cache, compress]
instances:
- {id: filter-1, type: filter, node: north, state: warm, backlog: 2, background_pps: 10.978}
- {id: detect-1, type: detect, node: south, state: warm, backlog: 2, background_pps: 11.86}
- {id: encrypt-1, type: encrypt, node: south, state: warm, backlog: 2, background_pps: 12.884}
- {id: decrypt-1, type: decrypt, node: east, state: warm, backlog: 2, background_pps: 3.9}
- {id: cache-1, type: cache, node: south, state: warm, backlog: 1, background_pps: 45.597}
- {id: compress-1, type: compress, node: north, state: warm, backlog: 1, background_pps: 12.094}
- {id: forward-1, type: forward, node: east, state: warm, backlog: 1, background_pps: 38.445}
- {id: monitor-1, type: monitor, node: west, state: warm, backlog: 1, background_pps: 24.187}
- {id: policy-1, type: policy, node: west, state: warm, backlog: 1, background_pps: 13.196}
- {id: aggregate-1, type: aggregate, node: north, state: warm, backlog: 0, background_pps: 13.535}
- {id: rerank-1, type: rerank, node: south, state: warm, backlog: 0, background_pps: 8.232}
- {id: sanitize-1, type: sanitize, node: south, state: warm, backlog: 0, background_pps: 16.437}
- {id: filter-2, type: filter, node: south, state: cold, backlog: 0, background_pps: 0.0}
- {id: detect-2, type: detect, node: north, state: cold, backlog: 0, background_pps: 0.0}
- {id: encrypt-2, type: encrypt, node: north, state: cold, backlog: 0, background_pps: 0.0}
- {id: decrypt-2, type: decrypt, node: south, state: cold, backlog: 0, background_pps: 0.0}
- {id: cache-2, type: cache, node: west, state: cold, backlog: 0, background_pps: 0.0}
- {id: compress-2, type: compress, node: west, state: cold, backlog: 0, background_pps: 0.0}
- {id: forward-2, type: forward, node: west, state: cold, backlog: 0, background_pps: 0.0}
- {id: monitor-2, type: monitor, node: north, state: cold, backlog: 0, background_pps: 0.0}
- {id: policy-2, type: policy, node: east, state: cold, backlog: 0, background_pps: 0.0}
- {id: aggregate-2, type: aggregate, node: south, state: cold, backlog: 0, background_pps: 0.0}
- {id: rerank-2, type: rerank, node: east, state: cold, backlog: 0, background_pps: 0.0}
- {id: sanitize-2, type: sanitize, node: west, state: cold, backlog: 0, background_pps: 0.0}
topology:
  source: null
  cpu: [20.0, 30.0]
  nodes:
    north:
      cpu: 29.9
      position: [9.0, 54.0]
    east:
      cpu: 20.4
      position: [13.0, 52.0]
    south:
      cpu: 28.3
      position: [11.0, 48.0]
    west:
      cpu: 26.7
      position: [7.0, 51.0]
  links:
  - between: [north, east]
    delay_ms: 1.5
  - between: [east, south]
    delay_ms: 2.5
  - between: [south, west]
    delay_ms: 2.0
  - between: [west, north]
    delay_ms: 1.0
  demands:
  - [north, south, 3.0]
  - [east, west, 1.0]
