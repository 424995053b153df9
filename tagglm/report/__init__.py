"""From a table of recaptures to one HTML file."""
