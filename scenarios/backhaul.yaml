# Six cell sites behind thin access links. They can shrink a flow, but only the core can cache or inspect it.
version: 1
seed: 831
salt: backhaul
topology:
  bandwidth_mbps: [2, 4]  # Of the access links. Those of the core have their own.
  queue_limit: 50
  background_load: 0.2
  background_bytes: [200, 1400]
  nodes:
    gateway: {cpu: 96, position: [4.5, 3.5]}
    west: {cpu: 96, position: [2.8, 1.2]}
    east: {cpu: 96, position: [6.2, 1.2]}
    site-1: {cpu: 24, position: [0, 3]}
    site-2: {cpu: 24, position: [0, 0]}
    site-3: {cpu: 24, position: [2.5, -1.6]}
    site-4: {cpu: 24, position: [6.5, -1.6]}
    site-5: {cpu: 24, position: [9, 0]}
    site-6: {cpu: 24, position: [9, 3]}
  links:
    - {between: [gateway, west], delay_ms: 1, bandwidth_mbps: 100}
    - {between: [gateway, east], delay_ms: 1, bandwidth_mbps: 100}
    - {between: [west, east], delay_ms: 1, bandwidth_mbps: 100}
    # Each site has a link to the core, and links to its neighbours.
    - {between: [site-1, west], delay_ms: 0.5}
    - {between: [site-2, west], delay_ms: 0.5}
    - {between: [site-3, west], delay_ms: 0.5}
    - {between: [site-4, east], delay_ms: 0.5}
    - {between: [site-5, east], delay_ms: 0.5}
    - {between: [site-6, east], delay_ms: 0.5}
    - {between: [site-1, site-2], delay_ms: 0.5}
    - {between: [site-2, site-3], delay_ms: 0.5}
    - {between: [site-3, site-4], delay_ms: 0.5}
    - {between: [site-4, site-5], delay_ms: 0.5}
    - {between: [site-5, site-6], delay_ms: 0.5}
  demands:  # Mostly uploads, and two of the sites are busy.
    - [site-1, gateway, 4]
    - [site-2, gateway, 12]
    - [site-3, gateway, 4]
    - [site-4, gateway, 4]
    - [site-5, gateway, 12]
    - [site-6, gateway, 4]
    - [gateway, site-1, 1]
    - [gateway, site-2, 3]
    - [gateway, site-3, 1]
    - [gateway, site-4, 1]
    - [gateway, site-5, 3]
    - [gateway, site-6, 1]
vnf_types:
  compress: {size_ratio: 0.3}
  aggregate: {size_ratio: 0.5}
instances:
  - {id: filter-1, type: filter, node: site-1}
  - {id: filter-2, type: filter, node: site-2}
  - {id: filter-3, type: filter, node: site-3}
  - {id: filter-4, type: filter, node: site-4}
  - {id: filter-5, type: filter, node: site-5}
  - {id: filter-6, type: filter, node: site-6}
  - {id: policy-1, type: policy, node: site-1}
  - {id: policy-2, type: policy, node: site-2}
  - {id: policy-3, type: policy, node: site-3}
  - {id: policy-4, type: policy, node: site-4}
  - {id: policy-5, type: policy, node: site-5}
  - {id: policy-6, type: policy, node: site-6}
  - {id: compress-1, type: compress, node: site-1}
  - {id: compress-2, type: compress, node: site-2}
  - {id: compress-3, type: compress, node: site-3}
  - {id: compress-4, type: compress, node: site-4}
  - {id: compress-5, type: compress, node: site-5}
  - {id: compress-6, type: compress, node: site-6}
  - {id: aggregate-1, type: aggregate, node: site-1}
  - {id: aggregate-2, type: aggregate, node: site-2}
  - {id: aggregate-3, type: aggregate, node: site-3}
  - {id: aggregate-4, type: aggregate, node: site-4}
  - {id: aggregate-5, type: aggregate, node: site-5}
  - {id: aggregate-6, type: aggregate, node: site-6}
  - {id: filter-gateway, type: filter, node: gateway, workers: 6}
  - {id: detect-west, type: detect, node: west, workers: 6}
  - {id: detect-east, type: detect, node: east, workers: 6}
  - {id: encrypt-west, type: encrypt, node: west, workers: 6}
  - {id: encrypt-east, type: encrypt, node: east, workers: 6}
  - {id: decrypt-west, type: decrypt, node: west, workers: 6}
  - {id: decrypt-east, type: decrypt, node: east, workers: 6}
  - {id: cache-west, type: cache, node: west, workers: 6}
  - {id: cache-east, type: cache, node: east, workers: 6}
  - {id: compress-gateway, type: compress, node: gateway, workers: 6}
  - {id: forward-west, type: forward, node: west, workers: 6}
  - {id: forward-east, type: forward, node: east, workers: 6}
  - {id: monitor-west, type: monitor, node: west, workers: 6}
  - {id: monitor-east, type: monitor, node: east, workers: 6}
  - {id: policy-gateway, type: policy, node: gateway, workers: 6}
  - {id: aggregate-gateway, type: aggregate, node: gateway, workers: 6}
  - {id: rerank-west, type: rerank, node: west, workers: 6}
  - {id: rerank-east, type: rerank, node: east, workers: 6}
  - {id: sanitize-west, type: sanitize, node: west, workers: 6}
  - {id: sanitize-east, type: sanitize, node: east, workers: 6}
workload:
  requests: 100
  arrivals_per_s: 30
  families: {branch-merge: 1, commutable-order: 1, tail-latency-sensitive: 1}
  packets: 50
  rate_pps: [30, 50]
  packet_bytes: [800, 1400]
  budget_factor: 2
