"""The experiments of Ma et al. on a crowdsourced CDN."""
