"""The file format, tables and HTML. Nothing here knows the results that use it."""
