"""Picture processing: the work that needs to know which pixels are neighbours."""
