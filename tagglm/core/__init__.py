"""Formulas, the likelihood, the optimiser and results: everything that the models share."""
