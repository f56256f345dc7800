"""Users' files in, typed records out."""
