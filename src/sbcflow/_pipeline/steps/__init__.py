"""What several of the scripts in scripts/ share."""
