description: Push against caching on a French telco backbone, small enough for a first run.
version: 1
topology: {name: orange, storage: 15 objects}
# With this half-life, popularity turns over about as fast as in a real video trace.
trace: {generator: vod, requests: 3400, videos: 1500, users: 800, days: 3, shift: 0, alpha: 0.9, half_life: 1d}
warmup: 1d
slot: 6h
forecast: decay
size_scale: 0.00001
strategies: [edge, cooperative, greedy, push-pull]
# Paths of a few milliseconds through two caches need this much for sound latency on a slow VM.
emulation: {dilation: 6}
