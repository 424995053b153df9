"""What a fit says of tag shedding: binned retention, fish lost, dependence and the shedding correction."""
