description: A peering link near its capacity, where downloads wait in its queue.
version: 1
topology:
  nodes:
    - {name: origin, role: origin}
    - {name: border, role: router}
    - {name: north, role: cache, storage: 100 objects}
    - {name: south, role: cache, storage: 100 objects}
  links:
    - {a: origin, b: border, delay: 15ms, bandwidth: 20Mbit, cost: 10, class: peering}
    - {a: border, b: north, delay: 2ms, bandwidth: 1Gbit, class: internal}
    - {a: border, b: south, delay: 3ms, bandwidth: 1Gbit, class: internal}
# Without caches, these requests ask for 18 of the link's 20 Mbit/s.
trace: {generator: zipf, requests: 1200, objects: 400, alpha: 0.9, size: 32KiB, rate: 68}
warmup: 3s
strategies: [no-cache, edge]
emulation: {pace: 1x}
