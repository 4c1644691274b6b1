"""Hand-derived adjoints against the derived ones."""
