version: 1
scenarios: [generated.yaml]
policies: [rq-safe, latency-aware]
seeds: 1-2
set: {workload.requests: 4}
grid:
  workload.load: [1, 2]
