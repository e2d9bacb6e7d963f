"""The one loop of the node and the commands: messages, sensors, backend, results."""
