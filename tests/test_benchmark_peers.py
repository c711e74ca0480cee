"""The headline is measured against peers that solve our problem, and is quoted as measured."""

import re

import pytest

from benchmarks import scaling, solver
from benchmarks.cases import Case
from tests.support.project import ROOT


@pytest.mark.parametrize("peer", [solver.plain_scs, solver.reference_scs])
def test_each_form_of_scs_finds_our_objective(peer):
    case = Case((0, 1, 4, 6), 8, 2, (0.1, 0.4))
    theirs, ours = peer(case), solver.newton(case, warm=True)
    for y in case.windows(2):
        assert theirs(y) == pytest.approx(ours(y), rel=2e-3)


def test_the_scaling_table_has_a_row_for_each_size(capsys):
    scaling.noisy(3, [(8, 64, 2)])
    assert re.search(r"\| 8 \| 64 \| 2 \|.* 100% \|", capsys.readouterr().out)


def test_the_readme_quotes_the_ratios_against_the_faster_form():
    page = (ROOT / "docs/benchmarks.md").read_text()
    rows = page.partition("| plain SCS | reference SCS | ratio |")[2].splitlines()[2:6]
    ratios = []
    for row in rows:
        _, warm, plain, reference = (
            float(number) * {"µs": 1e-6, "ms": 1e-3, "s": 1}[unit]
            for number, unit in re.findall(r"([\d.]+) (µs|ms|s) ", row)
        )
        ratios.append(min(plain, reference) / warm)
    quoted = re.search(r"([\d,]+) to ([\d,]+) times as fast", (ROOT / "README.md").read_text())
    ends = [float(each.replace(",", "")) for each in quoted.groups()]
    assert ends == pytest.approx([min(ratios), max(ratios)], rel=0.1)
