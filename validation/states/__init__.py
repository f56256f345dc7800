"""The Nordic need for fast reserve, and `assess` and `requirement` against SciPy."""
