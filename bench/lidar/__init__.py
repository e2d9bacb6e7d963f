"""Mapping with 2D scans: the runs, and what is measured on them."""
