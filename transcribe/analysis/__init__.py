"""What is done with solutions: the check, arcs, scans, refinement and equilibria."""
