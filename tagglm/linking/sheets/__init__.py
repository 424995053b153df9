"""Bringing any layout to one sheet of releases and one of recaptures."""
