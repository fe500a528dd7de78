# Real functions at real speed, against a forecast: rqsafe run native --mode emulate --cpu native
# One flow passes a chain of three functions, and shares the queue of the first with another flow.
version: 1
seed: 831
salt: native
topology:
  nodes: {west: {cpu: 4}, south: {cpu: 4}, edge: {cpu: 4}, core: {cpu: 4}}
  links:
    - {between: [west, edge], delay_ms: 2}
    - {between: [south, edge], delay_ms: 2}
    - {between: [edge, core], delay_ms: 1}
# The policy plans with these service times. A native run measures its own for the forecast.
vnf_types:
  inspect: {function: "native_functions.py:inspect", service_ms: 1.0, service_cv: 0.45, drops: true}
  classify: {function: "native_functions.py:classify", service_ms: 0.8, service_cv: 0.45, drops: true}
  scramble: {function: "native_functions.py:scramble", service_ms: 0.8, service_cv: 0.45}
instances:
  - {id: inspect-1, type: inspect, node: edge}
  - {id: classify-1, type: classify, node: edge}
  - {id: scramble-1, type: scramble, node: core}
requests:
  - {id: chain, chain: inspect > classify > scramble, ingress: west, egress: core, budget_ms: 30, packets: 250, rate_pps: 50}
  - {id: neighbour, chain: inspect, ingress: south, egress: edge, budget_ms: 30, packets: 750, rate_pps: 150}
emulation: {payload_bytes: [200, 1400]}
