"""Every target of `make bench` can be missed, and is missed alone."""

from dataclasses import replace

import pytest

from oselm.targets.ecp5.nextpnr import Routing
from oselm.targets.target import Resources
from scripts.bench.measuring import BATCH, Measured
from scripts.bench.page import BASELINE, EIGHT_LANES, FOUR_LANES, LEAN, MOST_LANES, ONE_LANE, page, targets

SIZE = Resources(bram18=60, dsp=20, lut=1000, ff=1000)


def timed(train, predict):
    return dict.fromkeys(("cycles", "predicted_cycles"), (train * BATCH, predict * BATCH, 900, 800))


def sized(**amounts):
    return dict.fromkeys(("used", "predicted"), SIZE._replace(**amounts))


def routed(*clocks):
    return {"routed": [Routing(mhz, "LFE5U-25F", {}, {}, [], "nextpnr") for mhz in clocks]}


def figures(role=ONE_LANE, **change):
    core = Measured(lanes=1, **timed(440, 200), **sized(), stored_bits=1, logic_ns=6.0, tool="Yosys")
    cores = {name: replace(core) for name in (EIGHT_LANES, MOST_LANES, ONE_LANE + LEAN)}
    cores |= {name: replace(core, **routed(110)) for name in (ONE_LANE, "Iris")}
    cores[FOUR_LANES] = replace(core, **routed(100))
    cores[MOST_LANES + LEAN] = replace(core, **timed(132, 200))
    cores[BASELINE] = replace(core, **sized(bram18=100))
    cores[role] = replace(cores[role], **change)
    return {"Iris {4, 5, 3}": {ONE_LANE: cores.pop("Iris")}, "Digits {64, 48, 10}": cores}


MISSES = [
    (MOST_LANES, timed(441, 200)),
    (MOST_LANES, timed(440, 201)),
    (MOST_LANES, {"logic_ns": 6.01}),
    (MOST_LANES + LEAN, timed(133, 200)),
    (ONE_LANE, sized(lut=3601)),
    (ONE_LANE + LEAN, sized(lut=2801)),
    (MOST_LANES + LEAN, sized(lut=25_001)),
    ("Iris", routed(120, 109.9)),
    (ONE_LANE, routed(109.9, 120)),
    (FOUR_LANES, routed(99.9)),
    (MOST_LANES, sized(lut=42_561)),
    (ONE_LANE, sized(bram18=61)),
    (EIGHT_LANES, sized(dsp=221)),
    (BASELINE, {"predicted_cycles": (440 * BATCH, 200 * BATCH, 900, 801)}),
    (ONE_LANE, {"predicted": SIZE._replace(dsp=23)}),
    (ONE_LANE, {"predicted": SIZE._replace(lut=999)}),
    (ONE_LANE, {"predicted": SIZE._replace(ff=1241)}),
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
