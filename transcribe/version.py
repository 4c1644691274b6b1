"""The version, apart from the public API so that the packages below that can read it."""

VERSION = "0.2.0"
