"""Regional frequency after a disturbance."""
