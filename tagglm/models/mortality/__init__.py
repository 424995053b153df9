"""Models of mortality, from the yearly returns of several releases."""
