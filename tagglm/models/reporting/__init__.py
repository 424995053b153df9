"""Models of the reporting rate."""
