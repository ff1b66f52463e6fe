"""One mesh: from the data to the bounds and the quantities' intervals."""
