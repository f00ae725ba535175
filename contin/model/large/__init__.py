"""Models with hundreds or thousands of states, each of which reads few others."""
