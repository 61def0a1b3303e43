"""Stan programs as trees: read, searched, rewritten and printed."""
