"""The adaptive loop, and what it takes and gives: problems and results."""
