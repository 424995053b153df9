"""Planning a tagging study."""
