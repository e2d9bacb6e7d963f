"""Waking up in a saved map: the runs, and what became of each start."""
