description: Two small caches behind one origin; what `cdnbed init` writes.
version: 1
seed: 1

# A file, a name from `cdnbed list`, zoo:Geant2012, or nodes and links as here.
topology:
  nodes:
    - {name: origin, role: origin}      # holds every object
    - {name: core, role: router}
    - {name: east, role: cache, storage: 50 objects}   # or a size, such as 64MiB
    - {name: west, role: cache, storage: 50 objects}
  links:                                # delay is one way; an object that crosses pays `cost`
    - {a: origin, b: core, delay: 5ms, bandwidth: 1Gbit, cost: 10}
    - {a: core, b: east, delay: 1ms, bandwidth: 1Gbit, cost: 1}
    - {a: core, b: west, delay: 2ms, bandwidth: 1Gbit, cost: 2}

# Or {file: requests.csv}, with the columns time, object and optionally size and site.
trace: {generator: zipf, requests: 3000, objects: 500, alpha: 0.9, size: 16KiB, rate: 10}

warmup: 1min          # fills caches and forecasts, and is not measured
# slot: 2min          # how often strategies plan again; default: once
forecast: history     # or oracle, which knows the future
size_scale: 1         # emulated bytes per object byte; lower it to fit large objects in memory

strategies:
  - no-cache
  - {name: edge, policy: lru}
  - greedy

# events:             # faults, at trace time since the first request
#   - {at: 2min, kill: east}
#   - {at: 3min, restart: east}
