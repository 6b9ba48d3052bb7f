description: Optimal push against cooperative LRU on a French telco backbone, at a twentieth of full size.
version: 1
# Requests, videos, users, storage and sessions are all a twentieth of the paper's, and the trace
# ends after one test day. `cdnbed reproduce telco` runs the full size.
topology: {name: orange, storage: 250 objects, sessions: 50}
trace: {generator: vod, requests: 21000, videos: 1070, users: 1115, days: 8}
warmup: 7d
size_scale: 0.000002
strategies:
  - {name: optimal, label: perf-opt, forecast: oracle}
  - {name: optimal, label: real-opt}
  - proportional
  - random-placement
  # Push may use any copy here, so its fair rival is `cooperative`. The paper's LRU keeps to
  # cooperation groups: to compare with that, give the push strategies `groups: true`.
  - {name: cooperative-groups, label: lru}
  - {name: cooperative, label: lru-any-copy}
