"""Atomic norm minimisation by Newton steps on the atoms of T(u), with a certificate."""
