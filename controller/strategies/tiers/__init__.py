"""Hot, medium and cold tiers for user-generated video, and the tree that they replace."""
