"""From any candidates to an admissible pair, one module a constraint. No solver is trusted."""
