"""The geometry of a manifold's directions: where they end, how far apart they are, how they move.

A step is a vector in the tangent plane, written as a complex number. Its real part goes the way
that Re u grows, and its imaginary part the way that Im u does. Steps are straight, so a pole is an
ordinary place. Only a step along an edge of fixed Im u bends, to follow that edge.
"""

import math

from pipeline.kernels.jit import lean, two_uses
from pipeline.kernels.linalg import power
from pipeline.kernels.manifold import DISC, LINE, Manifold
from pipeline.types import Complex

# A symmetric 2 × 2 matrix in the tangent plane: its entries 11, 12 and 22.
Form = tuple[float, float, float]


@lean
@two_uses
def girth(manifold: Manifold, v: float) -> float:
    """The length of a unit change in Re u, at Im u = v."""
    if manifold.shape == LINE:
        return 1.0
    return v if manifold.shape == DISC else math.sin(v)


@lean
def edges(manifold: Manifold) -> tuple[float, float]:
    """The bounds on Im u. A pole is no bound, and stands at infinity here."""
    if manifold.axes == 1:
        return manifold.near, manifold.far
    near = manifold.near if manifold.near > 0 else -math.inf
    return near, manifold.far if manifold.far < math.pi else math.inf


@lean
def on_edge(manifold: Manifold, u: complex) -> bool:
    """Whether Im u is at a bound, as it always is on a line or a ring."""
    near, far = edges(manifold)
    return u.imag == near or u.imag == far


@lean
def room(manifold: Manifold, u: complex) -> tuple[complex, complex]:
    """The least and the greatest step on each axis that stays inside."""
    near, far = edges(manifold)
    back, forth = -math.inf, math.inf
    if not manifold.periodic:
        unit = girth(manifold, u.imag)
        back, forth = (manifold.low - u.real) * unit, (manifold.high - u.real) * unit
    return complex(back, near - u.imag), complex(forth, far - u.imag)


@lean
@two_uses
def confine(manifold: Manifold, u: complex) -> complex:
    """The direction inside the bounds that stands for u."""
    along, v = u.real, min(max(u.imag, manifold.near), manifold.far)
    if manifold.periodic:
        width = manifold.high - manifold.low
        along -= width * math.floor((along - manifold.low) / width)
        return complex(along if manifold.low <= along < manifold.high else manifold.low, v)
    return complex(min(max(along, manifold.low), manifold.high), v)


@lean
@two_uses
def moved(manifold: Manifold, u: complex, step: complex) -> complex:
    """The direction after a step. One that takes all the `room` lands exactly on the bound."""
    along, v = u.real, u.imag
    if step.imag == 0 and on_edge(manifold, u):
        along += step.real / girth(manifold, v)
    elif manifold.shape == DISC:
        along, v = along + math.atan2(step.real, v + step.imag), abs(step + 1j * v)
    else:
        length = math.sqrt(power(step)) + 1e-300
        chord, rest = step * (math.sin(length) / length), math.cos(length)
        outward = rest * math.sin(v) + chord.imag * math.cos(v)
        height = rest * math.cos(v) - chord.imag * math.sin(v)
        along += math.atan2(chord.real, outward)
        v = math.atan2(math.hypot(chord.real, outward), height)
    least, most = room(manifold, u)
    if step.real == least.real or step.real == most.real:
        along = manifold.high if step.real == most.real else manifold.low
    if step.imag == least.imag or step.imag == most.imag:
        v = manifold.far if step.imag == most.imag else manifold.near
    return confine(manifold, complex(along, v))


@lean
@two_uses
def offset(manifold: Manifold, u: complex, origin: complex) -> complex:
    """The step from `origin` to u, by the shorter way round."""
    turn, v, start = u.real - origin.real, u.imag, origin.imag
    if v == start and on_edge(manifold, origin):
        if manifold.periodic:
            width = manifold.high - manifold.low
            turn -= width * math.floor(turn / width + 0.5)
        return complex(turn * girth(manifold, v), 0.0)
    sideways, outward = girth(manifold, v) * math.sin(turn), girth(manifold, v) * math.cos(turn)
    if manifold.shape == DISC:
        return complex(sideways, outward - start)
    chord = complex(sideways + 1e-300, outward * math.cos(start) - math.cos(v) * math.sin(start))
    cosine = outward * math.sin(start) + math.cos(v) * math.cos(start)
    return chord * (math.atan2(abs(chord), cosine) / abs(chord))


@lean
@two_uses
def distance(manifold: Manifold, u: complex, other: complex) -> float:
    return math.sqrt(power(offset(manifold, u, other)))


@lean
@two_uses
def toward(manifold: Manifold, u: complex, other: complex, share: float) -> complex:
    """The direction this share of the way from u to `other`."""
    return moved(manifold, u, share * offset(manifold, other, u))


@lean
@two_uses
def closest_pair(manifold: Manifold, directions: Complex) -> tuple[int, int, float]:
    """Two indices, and their distance in beams; infinite if there is no pair."""
    first, second, least = 0, 0, math.inf
    for k in range(len(directions)):
        for j in range(k):
            apart = distance(manifold, directions[k], directions[j]) / manifold.beam
            if apart < least:
                first, second, least = j, k, apart
    return first, second, least


@lean
@two_uses
def widest(manifold: Manifold) -> complex:
    """The standard deviation, on each axis, of a direction that may be anywhere."""
    return complex(
        (manifold.high - manifold.low) / math.sqrt(12), (manifold.far - manifold.near) / 2
    )


@lean
def concave_part(curvature: Form) -> Form:
    """−curvature, with its negative eigenvalues set to 0."""
    c11, c12, c22 = curvature
    mean, half_gap = -(c11 + c22) / 2, math.sqrt((c11 - c22) ** 2 / 4 + c12 * c12)
    if mean >= half_gap:
        return -c11, -c12, -c22
    if mean <= -half_gap:
        return 0.0, 0.0, 0.0
    scale, shift = (mean + half_gap) / (2 * half_gap), half_gap - mean
    return scale * (shift - c11), -scale * c12, scale * (shift - c22)


@lean
def uphill(
    manifold: Manifold, u: complex, slope: complex, stiffness: Form, reach: float
) -> complex:
    """A step that raises slope·s − ½·sᵀ·stiffness·s, within the bounds and no longer than `reach`.

    It is the maximum unless that lies beyond `reach`, or beyond the bounds of both axes.
    """
    k11, k12, k22 = stiffness
    ridge = 1e-9 * (k11 + k22) + 1e-6 * math.sqrt(power(slope)) / reach + 1e-100
    k11, k22 = k11 + ridge, k22 + ridge
    least, most = room(manifold, u)
    across = (k11 * slope.imag - k12 * slope.real) / (k11 * k22 - k12 * k12)
    across = min(max(across, least.imag), most.imag)
    along = (slope.real - k12 * across) / k11
    if not least.real <= along <= most.real:
        along = min(max(along, least.real), most.real)
        across = min(max((slope.imag - k12 * along) / k22, least.imag), most.imag)
    step = complex(along, across)
    return step * min(reach / (math.sqrt(power(step)) + 1e-300), 1.0)
