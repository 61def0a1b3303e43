"""The Stan language, and simulators that are generated from a Stan model."""
