# Delivered against CPU held over one day, for four ways to provide instances and three times to start one.
version: 1
name: day
scenarios: [day]
seeds: 831-840
policies:
  fixed pool: {policy: rq-safe, set: {pool.anywhere: false}}
  sized pool:
    policy: sized_pool.py:SizedPool
    set:
      pool.warm: 0
      # The mean number of busy instances of each type on seed 1.
      orchestrator.policy_options.loads:
        {aggregate: 1.36, cache: 1.30, compress: 1.52, decrypt: 1.64, detect: 1.60, encrypt: 1.30,
         filter: 0.90, forward: 0.63, monitor: 0.86, policy: 1.18, rerank: 1.32, sanitize: 0.97}
  # On seeds 1 to 3, these gave RQ-SAFE its best curve. Its defaults start many more instances.
  on demand: {policy: rq-safe, set: {orchestrator.keep_alive_ms: 100, orchestrator.cost.start_share: 0.5}}
  autoscaler: autoscaler.py:Autoscaler
grid:
  vnf_defaults.cold_start_ms: [10, 50, 200]
sweep:
  fixed pool: {pool.warm: [4, 5, 6, 8]}
  sized pool: {orchestrator.policy_options.size: [48, 54, 60, 66]}
  on demand: {orchestrator.cost.reuse: [8, 4, 1, 0.05]}
  autoscaler: {orchestrator.policy_options.target: [0.7, 0.55, 0.4, 0.3]}
