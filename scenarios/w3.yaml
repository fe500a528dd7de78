# The paper's W3, Queue-focused: all families alike, with the widest range of initial backlogs.
# The values that are marked come from `rqsafe fit`.
version: 1
seed: 831
salt: w3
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
  backlog: [0, 12]
  background_load: 0.76  # Fitted.
workload:
  requests: 70
  load: 1
  arrivals_per_s: 80
  endpoints: false
  budget_factor: 0.98  # Fitted.
  queue_allowance_ms: 7.3  # Fitted.
  budget_sigma: 0.68  # Fitted.
orchestrator: {policy: rq-safe, profile: throughput, reuse_factor: 0.5}
