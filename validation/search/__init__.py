"""The search's cost, bound, time and verdict on a spread of cases and seeds."""
