"""From the bearings of stations to the places of sources."""
