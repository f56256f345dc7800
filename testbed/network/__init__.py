"""The power flow, and the network's reduction to ties, shares and losses."""
