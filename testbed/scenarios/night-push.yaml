description: Does the night's push fit through the peering links before morning? Emulated in 7 minutes.
version: 1
# The telco paper's network and workload. Measuring starts at 06:00 with that day's plan in place.
topology: orange
trace: {generator: vod, start: 4d, end: 200h}
warmup: 78h
slot: 1d
# The next day's plan is made at 02:00, and each cache fetches its new videos at up to 2 Gbit/s.
push: {mode: background, lead: 4h, rate: 2Gbit, first: instant}
rate_bin: 15min
size_scale: 0.00001
emulation: {pace: 600x, scale_links: true, dilation: 1}
strategies:
  - {name: optimal, label: from-history}
  - {name: optimal, label: perfect-forecast, forecast: oracle}
