"""Edges in, clouds out: mapping, lifelong mapping and localisation."""
