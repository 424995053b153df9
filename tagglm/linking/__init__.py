"""From a programme's release and recapture sheets to the tables that models take."""
