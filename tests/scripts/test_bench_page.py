"""Every target of `make bench` can be missed, and is missed alone."""

from dataclasses import replace

import pytest

from oselm.rtl.resources import Resources
from scripts.bench.measuring import BATCH, Measured
from scripts.bench.page import BASELINE, EIGHT_LANES, MOST_LANES, ONE_LANE, page, targets

SIZE = Resources(bram18=60, dsp=20, lut=1000, ff=1000)


def timed(train, predict):
    return dict.fromkeys(("cycles", "predicted_cycles"), (train * BATCH, predict * BATCH, 900, 800))


def sized(**amounts):
    return dict.fromkeys(("used", "predicted"), SIZE._replace(**amounts))


def figures(role=ONE_LANE, **change):
    core = Measured(lanes=1, **timed(440, 200), **sized(), stored_bits=1, logic_ns=6.0, tool="Yosys")
    cores = {name: replace(core) for name in (BASELINE, ONE_LANE, EIGHT_LANES, MOST_LANES)}
    cores[BASELINE] = replace(core, **sized(bram18=100))
    cores[role] = replace(cores[role], **change)
    return {"Digits {64, 48, 10}": cores}


MISSES = [
    (MOST_LANES, timed(441, 200)),
    (MOST_LANES, timed(440, 201)),
    (MOST_LANES, {"logic_ns": 6.01}),
    (MOST_LANES, sized(lut=42_561)),
    (ONE_LANE, sized(bram18=61)),
    (EIGHT_LANES, sized(dsp=221)),
    (BASELINE, {"predicted_cycles": (440 * BATCH, 200 * BATCH, 900, 801)}),
    (ONE_LANE, {"predicted": SIZE._replace(dsp=23)}),
]


def test_figures_at_the_limits_meet_every_target():
    assert [met for _, met in targets(figures())] == [True] * len(MISSES)
    assert "MISSED" not in page(figures())


@pytest.mark.parametrize("number", range(len(MISSES)))
def test_a_miss_is_reported(number):
    role, change = MISSES[number]
    missing = figures(role, **change)
    assert [place for place, (_, met) in enumerate(targets(missing)) if not met] == [number]
    assert page(missing).count("MISSED") == 1
