"""Ways to hold the CVaR limits on nadir and RoCoF."""
