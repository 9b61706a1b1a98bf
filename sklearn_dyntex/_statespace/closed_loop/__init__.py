"""The closed loop of Yuan et al. (2004): a reference sequence, and the feedback that smooths it."""
