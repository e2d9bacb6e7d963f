"""Detections become objects, each with a belief in its existence and its class."""
