"""The terms of an energy besides its density."""
