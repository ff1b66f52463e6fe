"""The parts of the boundary, and the data that live on them."""
