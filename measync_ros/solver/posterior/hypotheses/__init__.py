"""The weighted set of particles: evidence, birth, merging and pruning."""
