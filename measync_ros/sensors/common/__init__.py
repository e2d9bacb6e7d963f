"""What the sensors share: message fields, frame ids, tf, and the checks of an edge."""
