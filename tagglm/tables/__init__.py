"""Reading users' files. Nothing here knows a model."""
