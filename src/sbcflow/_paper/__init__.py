"""What only the paper needs: the earlier methods that its section 3 reviews."""
