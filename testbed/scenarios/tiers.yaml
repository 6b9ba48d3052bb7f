description: Hot, medium and cold tiers against an LRU tree, on a sample of user-generated video.
version: 1
# A tenth of the paper's catalogue and a fiftieth of its views, with thresholds scaled to match.
topology: {name: china, storage: 150 objects}
trace: {generator: ugc, videos: 500, uploads_per_day: 1, view_share: 2%}
warmup: 4d
slot: 1d
forecast: linear
size_scale: 0.0001
strategies:
  - {name: adaptive-tiers, medium_views: 1, hot_views: 10}
  - tree
