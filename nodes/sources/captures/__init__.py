"""Readers of recorded files, one module a format, each read in pieces."""
