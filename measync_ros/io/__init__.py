"""Graph files, bags, results and saved state."""
