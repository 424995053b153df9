"""Comparing fits, by likelihood ratio tests and by AIC."""
