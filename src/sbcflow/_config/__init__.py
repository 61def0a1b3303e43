"""From config files to validated, fully resolved settings."""
