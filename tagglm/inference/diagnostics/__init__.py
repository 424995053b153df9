"""Checks of a fit: residuals, overdispersion and lack of fit."""
