description: Rent storage and bandwidth at ten data centres, greedily and optimally.
version: 1
topology: cloud
# A twentieth of the paper's requests. The first hour is the forecast, and the second is measured.
trace: {generator: cloud, requests: 50000, gamma: 0.2}
warmup: 1h
size_scale: 0.0625
strategies:
  - cloud-greedy
  - cloud-exact
  - {name: cloud-greedy, routing: solved, label: algorithm-2}
