"""When to stop, and which mesh and degree to take next. None of it enters a bound."""
