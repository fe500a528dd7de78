# Delivered against CPU held over one day, for three ways to provide instances and three times to start one.
version: 1
name: day
scenarios: [day]
seeds: 831-840
policies:
  fixed pool: {policy: rq-safe, set: {pool.anywhere: false}}
  # Of the keep-alives from 20 to 2,000 ms, this one gave the best curve on seeds 1 to 3.
  on demand: {policy: rq-safe, set: {orchestrator.keep_alive_ms: 100}}
  autoscaler: autoscaler.py:Autoscaler
grid:
  vnf_defaults.cold_start_ms: [10, 50, 200]
sweep:
  fixed pool: {pool.warm: [3, 4, 5, 6, 8]}
  on demand: {orchestrator.cost.start_share: [1, 0.5, 0.125]}
  autoscaler: {orchestrator.policy_options.target: [0.7, 0.55, 0.4, 0.3]}
