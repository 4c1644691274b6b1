"""The commands. Each imports the heavy libraries that it needs only when it runs."""
