"""Forward-backward sweeps."""
