"""Ground costs, plans and divergences."""
