"""Live inputs from other programs: GNU Radio, Heimdall and pipes."""
