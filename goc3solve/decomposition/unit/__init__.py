"""One device's best answer to prices, by dynamic programming."""
