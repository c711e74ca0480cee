"""Faults that show only in the response of the array: wiring, phases and coherence."""
