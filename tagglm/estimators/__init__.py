"""Estimators that are formulas, not likelihoods."""
