"""Joining each recapture to the release of its fish."""
