import itertools
import math

import numpy as np
import pytest

from pipeline.array.geometry import LinearArray
from pipeline.errors import InputError
from pipeline.solvers.theory import (
    coarray_sources,
    minimum_separation,
    recoverable_sources,
    required_separation,
    spark,
)

NESTED = (0, 1, 2, 3, 7, 11)


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        (range(3, 11), "9"),
        ([5], "2"),
        ([0, 2, 4, 6], "2"),
        ([0, 1, 3], "3"),
        (NESTED, "5"),
        ([0, 1, 4, 9, 11], "between 3 and 4"),
        (LinearArray.uniform(8), "9"),
        (LinearArray.uniform(8, 0.01), "9"),
        (LinearArray.uniform(4, 1.0), "5"),
        (LinearArray((0, 0.5, 0.5, 1)), "4"),
        (LinearArray((0, 0.4142, 1.7321, 2.2361)), "between 3 and 5"),
    ],
)
def test_spark(geometry, expected):
    assert str(spark(geometry)) == expected


@pytest.mark.parametrize("seed", range(6))
def test_spark_brackets_an_exhaustive_search_of_rational_frequencies(seed):
    omega = np.random.default_rng(seed).choice(9, 4, replace=False)

    def dependent(count):
        for modulus in range(count, 10):
            sets = np.array(list(itertools.combinations(range(modulus), count))) / modulus
            atoms = np.exp(2j * np.pi * sets[..., None] * omega)
            if np.linalg.matrix_rank(atoms, tol=1e-9).min() < count:
                return True
        return False

    found = next(count for count in range(2, 6) if dependent(count))
    assert spark(omega).least <= found <= spark(omega).most


@pytest.mark.parametrize("rank", range(1, 12))
def test_the_bound_is_the_largest_count_that_theorem_1_allows(rank):
    allowed = [k for k in range(1, 20) if k < (9 - 1 + min(rank, k)) / 2]
    assert recoverable_sources(range(8), rank) == (max(allowed), max(allowed))


def test_coarray():
    assert coarray_sources(NESTED) == (11, 11)
    assert coarray_sources([0, 2, 3, 4, 6, 9]) == (7, 8)
    assert coarray_sources(LinearArray.uniform(6, 0.3)) == (5, 5)
    assert coarray_sources(LinearArray([0.1 * x for x in NESTED], 340.0), 5.0) == (11, 11)
    assert coarray_sources(LinearArray((0, 0.4142, 1.7321, 2.2361))).most == 6


def test_separation():
    assert required_separation(range(128)) == 1 / 31
    assert required_separation(LinearArray.uniform(128)) == pytest.approx(2 / 31)
    assert required_separation(range(4)) == math.inf
    assert minimum_separation([0.98, 0.5, 0.01]) == pytest.approx(0.03)
    assert minimum_separation([0.3]) == minimum_separation([]) == 1


def test_bad_input_is_refused():
    for omega in ([0, 0, 1], [0.5, 1], [], "abc"):
        with pytest.raises(InputError, match="omega"):
            spark(omega)
    with pytest.raises(InputError, match="rank"):
        recoverable_sources(range(4), 0)
