description: LRU-2 against LRU, at one cache under Zipf demand.
plugins: [lru_k.py]
topology:
  nodes:
    - {name: origin, role: origin}
    - {name: edge, role: cache, storage: 50 objects}
  links:
    - {a: origin, b: edge, delay: 10ms, bandwidth: 1Gbit}
trace: {generator: zipf, requests: 3000, objects: 500, alpha: 0.9, size: 16KiB, rate: 10}
warmup: 1min
strategies:
  - {name: edge, policy: lru, label: LRU}
  - {name: edge, policy: {name: lru-k, k: 2}, label: LRU-2}
