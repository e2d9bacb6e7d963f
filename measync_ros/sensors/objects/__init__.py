"""Detected objects become sightings, with all that their symmetry leaves open."""
