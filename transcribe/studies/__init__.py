"""Studies of a problem: scans, sensitivities, refinement and equilibria."""
