# Three nodes in a line, with a VNF of our own in the middle. docs/guides/own-vnf.md walks through it.
version: 1
name: own-vnf
topology:
  nodes: {office: {cpu: 8}, edge: {cpu: 8}, cloud: {cpu: 8}}
  links:
    - {between: [office, edge], delay_ms: 2}
    - {between: [edge, cloud], delay_ms: 5}
vnf_types:
  mask:
    function: function.py:process
    service_ms: 2
    distribution: constant
    cpu: 2
    drops: true
    reads: payload
    writes: payload
instances:
  - {id: mask-1, type: mask, node: edge}
  - {id: filter-1, type: filter, node: edge}
  - {id: encrypt-1, type: encrypt, node: edge}
  - {id: decrypt-1, type: decrypt, node: cloud}
requests:
  - {id: probes, chain: mask > encrypt > decrypt, ingress: office, egress: cloud, budget_ms: 40, packets: 20, rate_pps: 200}
