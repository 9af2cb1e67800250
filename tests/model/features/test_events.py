"""Events and the pool on integers: the traced routines against the golden model, and their bounds."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from oselm.bitwidth.checker import Refuted, verify_front_end
from oselm.host.inputs.windows import WholeTake
from oselm.host.program.events import Listener
from oselm.host.program.features import FeatureSet
from oselm.model.features.front_end import FrontEnd
from oselm.model.features.golden import GoldenEvents, GoldenFrontEnd
from oselm.model.numbers import Format, quantise
from oselm.tb.sensor.signals import made_up, made_up_take
from scripts.rigs.designs import SensorSubject, random_events, subject_front_end

X_BITS = 11


@pytest.fixture(params=[0, 3] * 3)
def front(request, rng):
    draw = Random(int(rng.integers(1 << 30)))
    return subject_front_end(random_events(draw, request.param), draw)[0]


def agrees(front, golden, windows, words, firsts, ends):
    x = front.stages.inputs(words.astype(float), np.array(firsts), np.array(ends))
    return quantise(x, X_BITS).clip(0, 1 << X_BITS).tolist() == golden.inputs(np.array(windows)).tolist()


def test_takes_of_any_length_give_the_golden_inputs_and_nothing_saturates(front, rng):
    draw, golden, events = Random(int(rng.integers(1 << 30))), GoldenFrontEnd(front, X_BITS), front.events
    device, windows = GoldenEvents(front, golden), []
    lengths = [events.frame, events.most_rows, events.most_rows + 3 * events.hop + 1]
    lengths += [draw.randint(events.frame, events.most_rows) for _ in range(5)]
    takes = [made_up(draw, each, len(front.scales), front.word_bits) for each in lengths]
    for take in takes:
        assert all(device.feed(row, False) is None for row in take.tolist())
        windows.append(device.end_take(False))
    ends = np.cumsum(lengths)
    assert agrees(front, golden, windows, np.vstack(takes), ends - lengths, ends)
    assert set(golden.counts) == {"x.clamped"}
    assert set(golden.variables) == set(front.formats) - {"taper", "cosines"}


def test_the_trigger_finds_the_golden_events_in_pieces_of_any_length(front, rng):
    draw, golden = Random(int(rng.integers(1 << 30))), GoldenFrontEnd(front, X_BITS)
    words = made_up_take(draw, front.events, len(front.scales), front.word_bits, 10)
    device, listener = GoldenEvents(front, golden), Listener(front.stages.hearing)
    windows = [*(device.feed(row, True) for row in words.tolist()), device.end_take(True)]
    windows = [each for each in windows if each is not None]
    cuts = [0, *sorted(rng.integers(len(words), size=20)), len(words)]
    spans = [
        span for first, end in pairwise(cuts) for span in listener.feed(words[first:end])
    ] + listener.close()
    assert len(spans) == len(windows) > 0
    assert agrees(front, golden, windows, words, *zip(*spans, strict=True))
    assert set(golden.counts) <= {"x.clamped"}


def test_check_refuses_each_format_that_is_one_bit_too_narrow(front):
    verify_front_end(front)
    assert FrontEnd.model_validate_json(front.model_dump_json(), strict=True) == front
    for name, fmt in front.formats.items():
        narrow = Format(fmt.signed, fmt.integer_bits - 1, fmt.fraction_bits)
        with pytest.raises(Refuted, match=f"of {name} is narrower"):
            verify_front_end(front.model_copy(update={"formats": front.formats | {name: narrow}}))


def test_a_take_with_as_many_rows_as_the_window_stays_as_it_is(rng):
    subject = SensorSubject("classify", FeatureSet(raw=True, stretch=13), WholeTake(1, 1, True), 2)
    stages = subject_front_end(subject, Random(0))[0].stages
    words = rng.integers(-2048, 2048, (13, 2))
    assert (stages.windows(words, np.array([0]), np.array([13]))[0] == words).all()
    longer = replace(stages, length=25).windows(words, np.array([0]), np.array([13]))[0]
    assert np.abs(longer[:, 0] - np.interp(np.arange(25) / 2, np.arange(13), words[:, 0])).max() <= 0.5
