"""The work files in .work, and the names of all files in a results folder."""
