"""The SimPy loop that plays a schedule against sampled days."""
