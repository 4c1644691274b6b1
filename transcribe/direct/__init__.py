"""The direct method from end to end: transcribe, solve, and read the results."""
