import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.batch.segments import OVERLAP_WINDOWS, cut_up
from pipeline.errors import InputError
from pipeline.planning.plan import Mode, Plan


@given(
    st.lists(st.integers(0, 3000), min_size=2, max_size=12, unique=True).map(sorted),
    *(st.integers(1, most) for most in (20, 20, 9, 4, 60)),
)
def test_cuts_cover_each_whole_window_once(edges, window, hop, frame, decimation, size):
    runs = [range(*pair) for pair in zip(edges[::2], edges[1::2], strict=False)]
    plan = Plan(Mode.CHANNEL, window, hop, frame, decimation)
    step, length = hop * decimation, (window - 1) * decimation + frame
    whole = [s for run in runs for s in run if s % step == 0 and s + length <= run.stop]
    if not whole:
        with pytest.raises(InputError, match="no whole window"):
            cut_up(runs, plan, size)
        return
    kept = []
    for cut in cut_up(runs, plan, size):
        seen = [s for s in whole if cut.start <= s <= cut.stop - length]
        own = [s for s in seen if s >= cut.first_seq * step]
        assert len(seen) - len(own) == min(OVERLAP_WINDOWS, len(kept))
        assert len(own) == cut.windows <= size
        kept += own
    assert kept == whole
