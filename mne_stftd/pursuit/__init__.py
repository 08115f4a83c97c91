"""Matching pursuit of recordings, and the events that it finds."""
