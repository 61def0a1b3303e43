"""Checks a general-purpose sampler on shipped models, from which exact draws can be made."""
