"""What workers do for one replication: simulate, filter, fit and derive."""
