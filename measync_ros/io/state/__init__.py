"""Saved maps and the journal."""
