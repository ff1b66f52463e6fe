"""Elements on the barycentric split of each cell, for fluids and solids."""
