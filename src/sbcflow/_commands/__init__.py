"""The work behind each `sbcflow` command."""
