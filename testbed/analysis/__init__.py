"""What a run file says: statistics, the verdict and violations."""
