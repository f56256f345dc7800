"""A case, its series and its scripts."""
