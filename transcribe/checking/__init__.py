"""The check: a direct solution held against the indirect method."""
