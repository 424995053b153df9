"""One likelihood for a whole programme: shedding, reporting, capture and natural mortality, on real dates."""
