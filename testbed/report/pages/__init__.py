"""Offline HTML pages on a run, on two runs and on a range of days."""
