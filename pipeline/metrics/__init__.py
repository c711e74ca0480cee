"""How good a run is, given the truth."""
