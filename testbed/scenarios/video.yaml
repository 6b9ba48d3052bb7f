description: Adaptive video in the evening peak, behind tight peering links. Emulated in 5 minutes.
version: 1
# Each region has room for 6 titles, and its peering link carries about 11 of the poorest streams.
topology: {name: orange, bandwidth: 7Mbit, storage: 6 objects}
# Three viewings start each second at 23:00. All but the last 40 s is warm-up.
trace: {generator: vod, days: 1, requests: 150000, videos: 40, shift: 0, start: 82580s, end: 23h}
warmup: 3min
video:
  bitrates: [600kbit, 1Mbit, 1.6Mbit, 2.5Mbit]
  segment: 4s
  buffer: 16s
  duration: 48s
  access: [2.2Mbit, 4Mbit, 8Mbit]
strategies:
  - no-cache
  - {name: edge, label: lru}
  - {name: popular, label: push}
size_scale: 0.25
emulation: {pace: 1x, scale_links: true, dilation: 1}
