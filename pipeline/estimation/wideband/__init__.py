"""Sources across many frequency bins, in diffuse noise and among reflections."""
