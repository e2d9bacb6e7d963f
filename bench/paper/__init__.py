"""The experiments of Birdal et al., "Synchronizing Probability Measures on Rotations"."""
