"""A measured history of forecasts and outcomes."""
