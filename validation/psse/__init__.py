"""`import` and `disturb` against full-order simulations of the same PSS/E files."""
