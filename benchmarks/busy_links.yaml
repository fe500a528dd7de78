# Three thin links in a row, at 70% load. Their delays and the service are short, so that waiting at the links
# is most of a packet's delay. Two requests send 2 Mbit/s from a to d, and the background adds 5 on each link.
version: 1
topology:
  nodes: {a: {cpu: 16}, b: {cpu: 16}, c: {cpu: 16}, d: {cpu: 16}}
  links:
    - {between: [a, b], delay_ms: 0.1}
    - {between: [b, c], delay_ms: 0.1}
    - {between: [c, d], delay_ms: 0.1}
  bandwidth_mbps: 10
  demands: [[a, b, 1], [b, c, 1], [c, d, 1], [a, d, 1]]
  background_load: 0.5
  background_both_ways: true
  background_bytes: [100, 1500]
vnf_types:
  filter: {service_ms: 0.1, cpu: 1}
instances:
  - {id: filter-b, type: filter, node: b}
  - {id: filter-c, type: filter, node: c}
requests:
  - {id: small, budget_ms: 500, chain: filter, ingress: a, egress: d, packet_bytes: 200, rate_pps: 500, packets: 750}
  - {id: large, budget_ms: 500, chain: filter, ingress: a, egress: d, packet_bytes: 1000, rate_pps: 150, packets: 225}
