"""Results of several people: atoms in clusters, contrasts, and mean maps."""
