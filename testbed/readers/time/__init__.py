"""The times of a table's rows, and series over them."""
