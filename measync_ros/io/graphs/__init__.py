"""Graph files, in all their dialects."""
