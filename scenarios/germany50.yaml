# The main job: short flows of all seven families across SNDlib's Germany50.
version: 1
seed: 831
topology: {name: germany50, cpu: [12, 24]}
vnf_types:
  filter: {workers: 2}
  forward: {workers: 2}
  monitor: {workers: 2}
  policy: {workers: 2}
pool: {warm: 4, cold: 1, backlog: [0, 8], background_load: [0.05, 0.35]}
workload: {requests: 96, load: 1, arrivals_per_s: 32, packets: [24, 40], rate_pps: [80, 160]}
orchestrator: {policy: rq-safe, profile: throughput}
