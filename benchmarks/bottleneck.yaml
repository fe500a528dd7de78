# Ordinary traffic from a to c, through two VNFs on b. The link from b to c is the bottleneck.
version: 1
topology:
  nodes: {a: {cpu: 16}, b: {cpu: 16}, c: {cpu: 16}}
  links:
    - {between: [a, b], delay_ms: 1, bandwidth_mbps: 50}
    - {between: [b, c], delay_ms: 1, bandwidth_mbps: 10, queue_limit: 50}
vnf_types:
  forward: {service_ms: 0.1, cpu: 1}
  monitor: {service_ms: 0.1, cpu: 1}
instances:
  - {id: forward-b, type: forward, node: b}
  - {id: monitor-b, type: monitor, node: b}
requests:
  - {id: r1, budget_ms: 500, chain: forward > monitor, ingress: a, egress: c, classifier: any, duration_ms: 9000}
