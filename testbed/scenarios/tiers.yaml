description: Hot, medium and cold tiers against an LRU tree, on a sample of user-generated video.
version: 1
# A tenth of the paper's catalogue and 5% of its views, with thresholds scaled to match. Links
# have a fifth of its delays, because a replay spends its time waiting for them. The tree fills
# every cache, and the tiers only their busiest: `cdnbed reproduce tiers` compares equal storage.
topology: {name: china, storage: 80 objects, delay_per_degree: 1ms}
trace: {generator: ugc, videos: 500, uploads_per_day: 1, view_share: 5%}
warmup: 4d
slot: 1d
forecast: linear
size_scale: 0.0001
strategies:
  - {name: adaptive-tiers, medium_views: 2.5, hot_views: 25}
  - tree
