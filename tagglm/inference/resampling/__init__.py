"""Simulating from a fit, and the bootstrap."""
