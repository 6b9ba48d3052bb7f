"""Fan et al., "Resource Reservation and Request Routing for a Cloud-Based CDN"."""
