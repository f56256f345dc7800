"""MATPOWER networks."""
