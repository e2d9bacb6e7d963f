"""GNSS fixes become positions of the antenna, which multipath may have shifted."""
