description: Push against caching on a French telco backbone, small enough for a first run.
version: 1
topology: {name: orange, storage: 60 objects}
trace: {generator: vod, requests: 12000, videos: 700, users: 800, days: 2}
warmup: 1d
size_scale: 0.00001
strategies: [no-cache, edge, cooperative, greedy]
