import pickle
import warnings

import numpy as np
import pytest

from pipeline import Block, LinearArray, Pipeline, ProblemWarning, StreamSpec, to_record
from pipeline.problems import Notice, Problem, read_flags
from tests.support.waves import narrowband, noise

SPEC = StreamSpec(LinearArray.uniform(8))


def scene(angle_deg=20):
    rng = np.random.default_rng(0)
    return narrowband(noise(rng, 640), SPEC.array.positions, angle_deg) + 0.3 * noise(rng, 640, 8)


def told(caught):
    return [(each.message.code, each.message.channels) for each in caught]


def test_flags_that_are_no_problems_pass_unchanged():
    flags = ("gain:3", "clipping:3,1", "clipping:x", "clipping:2", "overdrive", "clipping")
    assert read_flags(flags) == (
        ("gain:3", "clipping", "clipping:x", "overdrive"),
        (Problem("clipping", (1, 2, 3)), Problem("overdrive")),
    )


def test_a_message_names_channels_as_select_takes_them():
    assert "(channels 0,1,4-7,9)." in Notice("clipping", (0, 1, 4, 5, 6, 7, 9)).message
    assert "(channel 3)." in Notice("clipping", (3,)).message


def test_each_problem_is_warned_of_once_and_again_for_a_further_lost_channel():
    x, pipeline = scene(), Pipeline(SPEC)
    x[:, 2], x[320:, 5], x[[70, 500], 0] = 0, 0, np.nan
    with pytest.warns(ProblemWarning) as caught:
        results = [each for chunk in np.split(x, 20) for each in pipeline.push(chunk)]
    assert told(caught) == [
        ("dead-channel", (2,)),
        ("invalid-samples", ()),
        ("dead-channel", (2, 5)),
    ]
    assert {each.filename for each in caught} == {__file__}
    record = to_record(results[-1])
    assert (record["flags"], record["dead_channels"]) == (["dead-channel"], [2, 5])
    assert record["problem_channels"] == {"dead-channel": [2, 5]}
    assert pickle.loads(pickle.dumps(caught[0].message)).channels == (2,)  # as from a worker


def test_problems_of_the_settings_and_of_the_source_are_in_every_result():
    with pytest.warns(ProblemWarning) as caught:
        pipeline = Pipeline(StreamSpec(LinearArray.uniform(8, 0.04)))
        results = pipeline.run(Block(0, scene(0), flags=("overdrive", "mine")))
    assert told(caught) == [("small-aperture", ()), ("overdrive", ())]
    assert "0.04 wavelengths" in str(caught[0].message)
    assert {each.estimate.span.flags for each in results} == {
        ("mine", "overdrive", "small-aperture")
    }


def test_a_covariance_is_named_even_where_it_is_too_short():
    covariance = scene().T @ scene().conj()
    with pytest.warns(ProblemWarning) as caught:
        (result,) = Pipeline(StreamSpec(SPEC.array, window=8)).run(covariance)
    assert "covariance-input" in result.estimate.span.flags
    assert told(caught).count(("covariance-input", ())) == 1
    with pytest.warns(ProblemWarning, match="covariance"), pytest.raises(ValueError, match="64"):
        Pipeline(SPEC).run(covariance)


def test_a_second_run_starts_afresh():
    first, second, pipeline = scene(20), scene(-40), Pipeline(SPEC)
    first[:, 2] = second[:, 2] = 0
    with warnings.catch_warnings(record=True, action="always") as caught:
        pipeline.run(first)
        again = pipeline.run(second)
        assert again == Pipeline(SPEC).run(second)
    assert (again[0].estimate.span.seq, [track.id for track in again[-1].tracks]) == (0, [1])
    assert told(caught) == [("dead-channel", (2,))] * 3


def test_a_run_completes_what_was_pushed():
    pipeline = Pipeline(SPEC)
    assert pipeline.push(scene()[:99]) + pipeline.run(scene()[99:]) == Pipeline(SPEC).run(scene())
