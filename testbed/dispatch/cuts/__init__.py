"""The security limits as cutting planes, and the simulations behind them."""
