"""Reading formulas and conditions, and evaluating them on a table."""
