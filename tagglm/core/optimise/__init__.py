"""Finding the maximum of a likelihood, and telling whether it lies on a boundary."""
