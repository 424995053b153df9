"""Finding the release sheets and the recapture sheets among a programme's files."""
