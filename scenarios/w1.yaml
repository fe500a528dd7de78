# The paper's W1, Concurrent-balanced: all families alike, and arrivals close together.
# The values that are marked come from `rqsafe fit`.
version: 1
seed: 831
salt: w1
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
  background_load: 0.75  # Fitted.
workload:
  requests: 64
  load: 1
  arrivals_per_s: 120
  endpoints: false
  budget_factor: 0.82  # Fitted.
  queue_allowance_ms: 6.1  # Fitted.
  budget_sigma: 0.48  # Fitted.
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5}
