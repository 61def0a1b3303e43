"""Writes a simulator for a Stan model, by rewriting its source; docs/architecture.md says how."""
