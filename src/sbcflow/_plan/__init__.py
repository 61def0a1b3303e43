"""What the Snakefile knows: which files a config needs, and what each one depends on."""
