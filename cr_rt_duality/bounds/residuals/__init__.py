"""The work of what a flux leaves of the load."""
