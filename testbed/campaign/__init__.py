"""Many days against a stored schedule: in batches, on Dask, and resumable."""
