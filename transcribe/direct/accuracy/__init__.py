"""How far to trust an answer, and when to refuse it."""
