"""Fill the hidden parts of a clip."""
