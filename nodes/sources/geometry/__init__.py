"""Where the elements are, from a geometry file or the name of a device."""
