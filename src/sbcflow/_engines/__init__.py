"""Simulators and inference engines, behind `sbcflow._protocol`."""
