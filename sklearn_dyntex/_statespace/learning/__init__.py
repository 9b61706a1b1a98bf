"""From states to dynamics, noise and order."""
