version: 1
name: files
seed: 831
salt: ''
orchestrator:
  policy: mine.py:Mine
  policy_options:
    skip: '0'
    weight: '0.5'
    strict: 'true'
    label: first
    limits: ['1', '2.5']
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
  policy_home: /tmp/tmp3l4zja6h/inputs
telemetry_ms: 25.0
emulation:
  wrong_links: []
events: []
requests: workload.csv
vnf_types:
  filter:
    service_ms: 2.0
    distribution: gamma
    service_cv: 0.5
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
    service_ms: 3.0
    distribution: constant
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
    distribution: gamma
    service_cv: 0.5
    workers: 1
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
- {id: filter-b, type: filter, node: b, state: warm, backlog: 0, background_pps: 50.0}
- {id: detect-c, type: detect, node: c, state: cold, backlog: 0, background_pps: 0.0}
topology:
  source: network.gml
  cpu: [16.0, 16.0]
  nodes:
    a: {cpu: 8.0}
    b: {cpu: 12.0}
    c: {cpu: 16.0}
  links:
  - between: [a, b]
    delay_ms: 0.5
  - between: [b, c]
    delay_ms: 2.0
  demands: []
