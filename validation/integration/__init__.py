"""The simulator against SciPy."""
