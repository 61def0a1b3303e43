"""One replication, from its seed to its thinned draws, and the process that it runs in."""
