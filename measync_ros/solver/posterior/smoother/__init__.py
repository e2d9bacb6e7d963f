"""The poses and the factor of one particle: its descent and its marginal covariances."""
