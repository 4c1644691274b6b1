"""The problem statement: its axes and parts, read and validated. No grid, no solver."""
