# Long Poisson flows, at a load where a check of one snapshot accepts nearly all, and breaks promises.
version: 1
seed: 831
salt: flows
topology: {name: germany50, cpu: [16, 24]}
pool: {warm: 3, cold: 2, spread: true, backlog: [0, 4], background_load: [0.05, 0.25]}
workload: {requests: 100, load: 1, arrivals_per_s: 13, packets: 100, rate_pps: [40, 60], budget_factor: 1.8}
orchestrator: {policy: rq-safe, profile: throughput}
