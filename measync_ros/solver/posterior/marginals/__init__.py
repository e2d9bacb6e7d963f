"""What is read off the particles: clouds, verdicts and ambiguities."""
