"""Figures of a fit. Importing a module here imports seaborn."""
