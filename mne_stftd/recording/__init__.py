"""The one way in from MNE objects: channels, positions, usable spans and samples."""
