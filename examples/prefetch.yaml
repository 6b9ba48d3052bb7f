description: Prefetching the next segment raises the hit ratio, and pays for it in push traffic.
plugins: [prefetch.py]
topology:
  nodes:
    - {name: origin, role: origin}
    - {name: edge, role: cache, storage: 30 objects}
  links:
    - {a: origin, b: edge, delay: 10ms, bandwidth: 1Gbit}
trace: {generator: viewers}
strategies: [edge, next-segment]
