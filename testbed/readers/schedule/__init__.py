"""A schedule that was made elsewhere."""
