"""Questions about an expression's values: at points, at their extremes, and across interfaces."""
