"""Built-in forecasts. Every module here is searched for registered forecasts."""
