"""Runs users' programs in workers, and watches the clock and the files behind them."""
