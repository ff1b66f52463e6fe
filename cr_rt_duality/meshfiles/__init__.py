"""Reading mesh files: one module a format, and the checks that all of them share."""
