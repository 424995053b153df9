"""Each parameter's linear predictor on a set of rows, and sums over those rows."""
