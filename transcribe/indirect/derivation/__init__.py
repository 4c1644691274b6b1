"""The optimality system, derived symbolically from the statement."""
