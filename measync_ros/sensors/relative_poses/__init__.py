"""Edges as the user's own front-end sends them."""
