# A network, requests and a policy from files of their own.
version: 1
topology: network.gml
vnf_types:
  filter: {service_ms: 2}
  detect: {service_ms: 3, distribution: constant}
instances:
  - {id: filter-b, type: filter, node: b, background_pps: 50}
  - {id: detect-c, type: detect, node: c, state: cold}
requests: requests.csv
orchestrator:
  policy: mine.py:Mine
  policy_options: {skip: 0, weight: 0.5, strict: true, label: first, limits: [1, 2.5]}
