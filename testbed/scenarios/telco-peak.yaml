description: The peak hour of telco-day, timed on scaled links. Emulated in about 5 minutes.
version: 1
topology: orange
# From 22:30 to 23:30 on the test day. All that comes before is warm-up.
trace: {generator: vod, start: 4d, end: 191.5h}
warmup: 94.5h
rate_bin: 1min
size_scale: 0.00001    # bodies of 20 kB, on links of 6 Mbit/s
emulation: {pace: 60x, scale_links: true, dilation: 1}
strategies:
  - {name: optimal, label: real-opt}
  - {name: cooperative-groups, label: lru}
