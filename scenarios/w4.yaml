# The paper's W4, Safety-mixed: mostly security chains and requests with tight budgets.
# The values that are marked come from `rqsafe fit`.
version: 1
seed: 831
salt: w4
topology: {name: germany50, cpu: [8, 12]}
vnf_types:  # The light and stateless types serve two jobs at once, and the others one.
  filter: &light {workers: 2}
  forward: *light
  policy: *light
  aggregate: *light
  sanitize: *light
pool:
  warm: 2
  cold: 0
  spread: true
  backlog: [0, 6]
  background_load: 0.79  # Fitted.
workload:
  requests: 70
  load: 1
  arrivals_per_s: 80
  endpoints: false
  budget_factor: 0.91  # Fitted.
  queue_allowance_ms: 6.8  # Fitted.
  budget_sigma: 0.57  # Fitted.
  families:
    latency-sensitive: 2
    security-sensitive: 3
    long-chain: 1
    parallel: 1
    branch-merge: 1
    commutable-order: 1
    tail-latency-sensitive: 2
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5}
