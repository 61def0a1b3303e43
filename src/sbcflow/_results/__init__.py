"""What users keep: the result formats, verdicts, plots and the report."""
