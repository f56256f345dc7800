"""Forecast errors: marginals, the vine, and keyed sampling."""
