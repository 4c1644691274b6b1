"""States marched forward and costates backward, on a grid of their own."""
