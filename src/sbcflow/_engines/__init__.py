"""Simulators and inference engines, behind the protocol in `protocol.py`."""
