"""Files on disk: the results that users keep, and the work files behind them."""
