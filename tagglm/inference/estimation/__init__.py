"""Estimates and predictions on the natural scale, with their intervals."""
