"""Judges truths and draws that were made elsewhere."""
