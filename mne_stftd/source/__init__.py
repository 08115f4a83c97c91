"""The template head, and the sources of topographies."""
