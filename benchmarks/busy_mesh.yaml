# Chains that fork and detour through a mesh, where packets from many directions meet at each link.
version: 1
topology: {name: polska, cpu: 40, bandwidth_mbps: [3, 8], background_load: 0.55, background_bytes: [64, 1500]}
vnf_types: {compress: {size_ratio: 0.4}, encrypt: {size_ratio: 1.1}}
pool: {warm: 2, cold: 1}
workload: {requests: 14, arrivals_per_s: 25, packets: 30, rate_pps: [50, 90], packet_bytes: [300, 1500], budget_factor: 6}
