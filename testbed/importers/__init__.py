"""Public data formats, turned into cases."""
