"""A response whose phase runs smoothly through the frequencies, as a waveform needs."""

import numpy as np

from pipeline.array.elements import ModelledArray
from pipeline.array.patterned import PatternedArray
from pipeline.types import Complex, Real


def referred(array: PatternedArray, vectors: Real, wavenumbers: Real) -> Complex:
    """a(d), shape (B, M, K), in the phase of the wave at the array's centre.

    A model has that phase. A measurement has lost it, and is given the one in which
    Σ_m |a_m|²·a_m·exp(−2πi·k·r_m·d) is real: that of delay-and-sum, led by the loudest elements.
    """
    responses = array.responses(vectors, wavenumbers)
    if isinstance(array, ModelledArray):
        return responses
    leads = (array.points - array.points.mean(axis=0)) @ vectors.T
    aligned = responses * np.exp(-2j * np.pi * np.multiply.outer(wavenumbers, leads))
    summed = (np.abs(aligned) ** 2 * aligned).sum(axis=1, keepdims=True)
    return responses * np.exp(-1j * np.angle(summed))
