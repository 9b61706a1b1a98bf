"""All the work whose cost grows with the pixels."""
