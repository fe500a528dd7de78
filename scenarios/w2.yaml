# The paper's W2, Balanced-mixed: all families alike, at a moderate pace.
# The values that are marked come from `rqsafe fit`.
version: 1
seed: 831
salt: w2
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
  requests: 64
  load: 1
  arrivals_per_s: 80
  endpoints: false
  budget_factor: 0.79  # Fitted.
  queue_allowance_ms: 5.9  # Fitted.
  budget_sigma: 0.47  # Fitted.
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5}
