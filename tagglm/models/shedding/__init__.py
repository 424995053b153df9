"""Models of tag shedding."""
