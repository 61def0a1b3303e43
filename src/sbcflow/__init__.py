"""Simulation-based calibration."""

__version__ = "0.1.0"
