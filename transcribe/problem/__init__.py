"""The problem statement: axes, expressions, reading and validating. No grid, no solver."""
