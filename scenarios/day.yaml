# One day in 24 s, with a peak at 14:00 that has nearly seven times the arrivals of the night. Any type may
# start on any node, but a start takes about half of a request's budget.
version: 1
seed: 831
salt: day
topology: {name: germany50, cpu: [16, 24], memory: 32}
vnf_defaults: {cold_start_ms: 50, memory: 4}
pool: {warm: 1, cold: 0, anywhere: true}
workload:
  duration_ms: 24000
  arrivals_per_s: 20
  rates: {daily: {period_ms: 24000, peak_at_ms: 14000, low: 0.15}}
  packets: 50
  rate_pps: [40, 60]
  budget_factor: 2.5
metrics: {warm_up_ms: 1000, interval_ms: 1000}
orchestrator: {policy: rq-safe}
