"""Riemannian particle gradient descent and the objectives that it serves."""
