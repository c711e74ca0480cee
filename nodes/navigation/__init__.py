"""A station's place and heading, from gpsd, a file, a recording or a scenario."""
