"""From draws to tables of ranks, and from those to verdicts."""
