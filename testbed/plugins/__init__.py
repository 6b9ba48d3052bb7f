"""Users' own strategies, policies, forecasts, maps and generators."""
