"""From an admissible pair to bounds of the minimum. docs/guarantees.md has the derivations."""
