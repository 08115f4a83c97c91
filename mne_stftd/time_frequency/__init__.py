"""The labelled tensor, and the ways to build one."""
