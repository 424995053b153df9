"""One likelihood a file: outcome probabilities, and little else."""
