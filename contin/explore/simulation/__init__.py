"""What trajectories show: the pilot runs before a diagram, and the audit after it."""
