description: Adaptive video in an evening peak, behind tight peering links. Emulated in about 5 minutes.
version: 1
topology: {name: orange, bandwidth: 10Mbit, storage: 8 objects}
trace: {generator: zipf, requests: 700, objects: 50, alpha: 1.0, rate: 2}
warmup: 4min
video:
  bitrates: [600kbit, 1Mbit, 1.6Mbit, 2.5Mbit]
  duration: 80s
  access: [2.2Mbit, 4Mbit, 8Mbit]
strategies:
  - no-cache
  - {name: edge, label: lru}
  - {name: popular, label: push}
size_scale: 0.1
emulation: {pace: 2x, scale_links: true, dilation: 1}
