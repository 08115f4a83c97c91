"""The tensor models that users fit and hold."""
