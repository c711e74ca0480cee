"""A window's pseudo-covariance, on its way from the window node to the estimator."""

import msgpack
import numpy as np
import pytest

from nodes.limits import MAX_BATCH
from nodes.transport.outlet import _BATCH_BYTES
from nodes.wire.codec import MalformedError, decode
from nodes.wire.headers import Description
from nodes.wire.items import Item, joins, pack, unpack
from pipeline import LinearArray, StreamSpec
from pipeline.types import IqWindow, Span, Window

WAVENUMBERS = np.ones(1)


def item(seq, sensors):
    y = np.random.default_rng(seq).standard_normal((sensors, 8, 2)) @ [1, 1j]
    window = Window(Span(seq, seq, seq + 8, 0.0), (y @ y.conj().T)[None], 8, 8.0, WAVENUMBERS)
    return Item(IqWindow.of(window, y @ y.T), 1)


def received(frames, sensors):
    description = Description("s", spec=StreamSpec(LinearArray.uniform(sensors)))
    return unpack(decode(frames), frames[1:], "windows", description)


@pytest.mark.parametrize(("sensors", "full"), [(3, True), (16, True), (64, True), (64, False)])
def test_a_batch_keeps_it_to_the_last_bit_in_the_released_frames(sensors, full):
    count = min(_BATCH_BYTES // item(0, sensors).size + 1, MAX_BATCH) if full else 1
    sent = [item(seq, sensors) for seq in range(count)]
    frames = pack("a", 0, sent)
    assert len(frames) == 3
    for got, own in zip(received(frames, sensors), sent, strict=True):
        np.testing.assert_array_equal(got.value.pseudo, own.value.pseudo)
        np.testing.assert_array_equal(got.value.covariance, own.value.covariance)


def test_it_shares_a_message_only_with_its_own_kind():
    first, plain = item(0, 3), Item(Window(*item(1, 3).value), 1)
    assert joins(first, first, item(1, 3), None)
    assert not joins(first, first, plain, None) and not joins(plain, plain, first, None)


@pytest.mark.parametrize("pseudo", [b"", bytes(16 * 8), np.full(9, np.nan, complex).tobytes()])
def test_a_wrong_one_is_malformed(pseudo):
    header, *arrays = pack("a", 0, [item(0, 3)])
    with pytest.raises(MalformedError):
        received([msgpack.packb(msgpack.unpackb(header) | {"pseudo": pseudo}), *arrays], 3)
