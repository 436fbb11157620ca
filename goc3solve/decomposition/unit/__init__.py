"""One device's pricing subproblem, by dynamic programming."""
