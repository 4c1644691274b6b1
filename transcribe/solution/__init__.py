"""Labelled results, saving and opening."""
