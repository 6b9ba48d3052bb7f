"""Ma et al., "Joint Request Balancing and Content Aggregation in Crowdsourced CDN"."""
