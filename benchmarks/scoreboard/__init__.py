"""Random scenes by family, and the share of each that is right, told or silently wrong."""
