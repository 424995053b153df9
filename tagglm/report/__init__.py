"""The report, which turns a programme's tables into one HTML file."""
