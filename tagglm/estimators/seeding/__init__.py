"""Reporting rates from tag seeding (Hearn and Eveson 2009)."""
