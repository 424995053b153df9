"""What is done with a fit: intervals, tests, residuals and resampling."""
