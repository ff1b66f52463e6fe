"""The command line, `cr-rt`."""
