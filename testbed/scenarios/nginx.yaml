description: Real nginx against ideal LRU; `validate` shows how far they disagree.
version: 1
topology:
  nodes:
    - {name: origin, role: origin}
    - {name: edge, role: cache, storage: 8MiB, software: nginx}
  links:
    - {a: origin, b: edge, delay: 10ms, bandwidth: 1Gbit, cost: 10}
trace: {generator: zipf, requests: 6000, objects: 4000, alpha: 0.8, size: 16KiB, rate: 150}
warmup: 10s
strategies: [edge]
# nginx evicts on a timer in real time, so its hit ratio depends on the pace.
emulation: {pace: 1x}
