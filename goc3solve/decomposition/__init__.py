"""Dantzig-Wolfe decomposition: coupling constraints, the restricted master and the pricing subproblems."""
