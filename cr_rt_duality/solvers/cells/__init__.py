"""Local matrices, and the systems of a level that are made of them."""
