"""What both kinds of unmixing share. A beam w gives the output y = wᴴ·x.

Throughout, B counts frequency bins, M elements, K sources and T snapshots.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Complex, Real

Mask = NDArray[np.bool_]

TINY = 1e-30  # a power, where the largest sample is 1

_RIDGE = 1e-12  # of an output's power, so that equal outputs share a source
_LOUDEST = 4.0  # times an element's power; louder outputs are only cancelling one another


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def element_power(covariance: Complex) -> Real:
    """The mean over the elements, of a covariance (B, M, M): shape (B,)."""
    return np.einsum("bmm->b", covariance).real / covariance.shape[1] + TINY


def null_steering(responses: Complex, loading: Real | float) -> Complex:
    """W = D·(Dᴴ·D + loading·I)⁻¹, for responses D (B, M, K): shape (B, M, K).

    Each beam passes one source and nulls the others, as far as `loading` lets its length grow.
    """
    gram = adjoint(responses) @ responses + loading * np.eye(responses.shape[-1])
    gram = gram.astype(responses.dtype)
    return responses @ np.linalg.inv(gram)


def unexplained_share(covariance: Complex, responses: Complex) -> Real:
    """The power in each dimension outside the responses' span, over that in each element: (B,).

    It bounds the variance of a response's error at one element. It is 0 if K = M.
    """
    sensors, sources = responses.shape[-2:]
    basis = np.linalg.qr(responses).Q
    total = sensors * element_power(covariance)
    inside = (basis.conj() * (covariance @ basis)).sum(axis=(1, 2)).real
    return np.maximum(1 - inside / total, 0) * sensors / max(sensors - sources, 1)


def mixing(beams: Complex, covariance: Complex, ridge: Real | float = 0.0) -> Complex:
    """A = R·W·(Wᴴ·R·W)⁻¹: how each output appears at the elements, by regression. (B, M, K).

    A `ridge` (B, 1, K) is added to the outputs' powers.
    """
    cross = covariance @ beams
    outputs = adjoint(beams) @ cross
    identity = np.eye(beams.shape[-1])
    return cross @ np.linalg.inv(outputs + (ridge + _RIDGE * outputs + TINY) * identity)


def rescaled(beams: Complex, covariance: Complex, responses: Complex) -> Complex:
    """The beams, each scaled to give its source as delay-and-sum would give that source alone.

    The scale comes from the samples, so an error in the responses cannot cancel the source.
    """
    beams = beams * (responses * mixing(beams, covariance).conj()).mean(axis=1, keepdims=True)
    powers = np.abs((beams.conj() * (covariance @ beams)).sum(axis=1, keepdims=True))
    most = _LOUDEST * element_power(covariance)[:, None, None]
    return beams * np.sqrt(most / np.maximum(powers, most))
