"""Each track's and each beam's signal: on disk with its times and directions, or as it comes."""
