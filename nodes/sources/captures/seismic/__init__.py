"""miniSEED and SAC, through ObsPy, with the stations' coordinates."""
