description: Our own cache, nginx and Varnish side by side on one trace; run it with `emulate`.
version: 1
topology:
  nodes:
    - {name: origin, role: origin}
    - {name: core, role: router}
    - {name: cdnbed, role: cache, storage: 8MiB}
    - {name: nginx, role: cache, storage: 8MiB, software: nginx}
    - {name: varnish, role: cache, storage: 8MiB, software: varnish}
    - {name: clients, role: router, clients: 1}
  links:
    - {a: origin, b: core, delay: 20ms, bandwidth: 100Mbit, cost: 10}
    - {a: core, b: cdnbed, delay: 1ms, bandwidth: 1Gbit, cost: 0}
    - {a: core, b: nginx, delay: 1ms, bandwidth: 1Gbit, cost: 0}
    - {a: core, b: varnish, delay: 1ms, bandwidth: 1Gbit, cost: 0}
    - {a: cdnbed, b: clients, delay: 5ms, bandwidth: 100Mbit, cost: 1}
    - {a: nginx, b: clients, delay: 5ms, bandwidth: 100Mbit, cost: 1}
    - {a: varnish, b: clients, delay: 5ms, bandwidth: 100Mbit, cost: 1}
trace: {generator: zipf, requests: 3000, objects: 4000, alpha: 0.8, size: 32KiB, rate: 100}
strategies:
  - {name: via, caches: [cdnbed], label: cdnbed}
  - {name: via, caches: [nginx], label: nginx}
  - {name: via, caches: [varnish], label: varnish}
# nginx and Varnish keep their LRU order by timers, so they need the trace at its own pace. That is
# also why there is no warm-up, which would be sent as fast as possible.
emulation: {pace: 1x, dilation: 1}
