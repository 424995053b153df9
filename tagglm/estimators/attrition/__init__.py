"""Fishing mortality by tag attrition (Eveson and Polacheck 2009)."""
