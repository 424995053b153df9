"""Turning the analyses and their sentences into a page, figures and exported files."""
