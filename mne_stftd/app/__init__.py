"""The command line. It arranges the library's calls, and computes nothing itself."""
