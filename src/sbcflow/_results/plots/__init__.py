"""Matplotlib drawings of numbers that they are given."""
