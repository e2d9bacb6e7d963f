"""AprilTag detections become sightings, each with both of the poses that explain it."""
