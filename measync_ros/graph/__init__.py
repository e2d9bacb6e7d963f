"""Edges, frames, and the structure that they form."""
