"""The stated limits on a problem. Anything past one is refused before work starts."""

STEPS = 1_000_000
GRID_VALUES = 5_000_000
SCAN_POINTS = 100_000
