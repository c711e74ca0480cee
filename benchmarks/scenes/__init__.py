"""Seeded scenes with independent answers, for the benchmarks and the tests alike."""
