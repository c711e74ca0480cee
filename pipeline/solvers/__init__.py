"""Atomic norm minimisation and its relatives."""
