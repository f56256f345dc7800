"""Falls a year against a closed form, and against a simulation of many years."""
