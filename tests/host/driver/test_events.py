"""The driver of an event design: whole takes, and a signal in pieces, against the golden model."""

import tracemalloc
from dataclasses import replace
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pytest

from oselm.bundle.contents import describe
from oselm.host.driver import core as driver
from oselm.host.driver.core import Core
from oselm.host.driver.description import DESCRIPTION_FILE
from oselm.host.inputs.takes import EventCutter
from oselm.host.links.link import VERILOG_FILE
from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.model.engines.bit_true import golden_model
from oselm.model.features.golden import GoldenEvents, GoldenFrontEnd
from oselm.rtl.convert import to_verilog
from oselm.tb.field import GoldenRules
from oselm.tb.sensor.signals import made_up, made_up_take
from scripts.rigs.designs import EVENT_SENSORS, subject_sensor

WORDS, GESTURES, STROKES, SHAPES = EVENT_SENSORS
thorough = pytest.mark.thorough


@cache
def sensor_of(name):
    return subject_sensor(EVENT_SENSORS[name])


class Golden:
    """The golden model of a subject, whose values are its sensor words."""

    def __init__(self, name):
        self.sensor = sensor = sensor_of(name)
        self.front = GoldenFrontEnd(sensor.front_end, sensor.design.formats["x"].fraction_bits)
        self.events, self.model = sensor.front_end.events, golden_model(sensor.design)
        self.device = GoldenEvents(sensor.front_end, self.front) if self.events else None
        self.kind = sensor.channels, sensor.front_end.word_bits
        self.model.load(sensor.state)
        self.rules = GoldenRules(sensor)

    def takes(self, draw, count):
        frame, most = self.events.frame, self.events.most_rows
        lengths = [frame, 2 * most + 1, *(draw.randint(frame, most) for _ in range(count - 2))]
        return [made_up(draw, length, *self.kind) for length in lengths]

    def working_takes(self, draw, count):
        """Many made-up takes are flat or railed, and a commissioning refuses those."""
        takes = self.takes(draw, 20 * count)
        kept = (take for take in takes if not self.verdict(self.windows([take])[0]).failed)
        return list(islice(kept, count))

    def heard(self, rows, listens):
        return [each for row in rows.tolist() if (each := self.device.feed(row, listens)) is not None]

    def windows(self, takes):
        return [self.heard(take, False) or self.device.end_take(False) for take in takes]

    def inputs(self, takes):
        return self.front.inputs(np.array(self.windows(takes)))

    def verdict(self, window, **pins):
        x = self.front.inputs(np.array([window]))
        found = self.rules.decide(x[0].tolist(), self.model.predict(x)[0].tolist(), window.tolist(), **pins)
        if found.settles:
            self.model.train(x)
        return found

    def decisions(self, windows):
        if not len(windows):
            return []
        design, raw = self.sensor.design, self.model.predict(self.front.inputs(np.array(windows)))
        verdicts = [*map(self.verdict, windows)]
        if design.detects:
            return [each.alarm for each in verdicts]
        if design.task == "classify":
            return [(*design.encoding.classes, None)[each.label] for each in verdicts]
        return design.encoding.unscale_targets(self.model.real(raw)).tolist()


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    """All that the driver reads of a bundle that holds the core alone."""

    @cache
    def made(name):
        design, home = sensor_of(name).design, tmp_path_factory.mktemp("events")
        verilog = to_verilog(design)
        (home / VERILOG_FILE).parent.mkdir()
        (home / VERILOG_FILE).write_bytes(verilog)
        (home / DESCRIPTION_FILE).write_bytes(describe(design, verilog, "").encode())
        return home

    return made


@pytest.fixture
def name():
    return WORDS


@pytest.fixture
def core(name, bundles, compiler):
    with Core(bundles(name), virtual=True, as_is=True) as opened:
        yield opened


def state_of(core):
    return [part.tolist() for part in core._port.read_state()[:2]]


EVERY_TASK = pytest.mark.parametrize(
    "name", [WORDS, pytest.param(GESTURES, marks=thorough), pytest.param(STROKES, marks=thorough)]
)


@EVERY_TASK
def test_a_list_of_takes_is_learned_and_answered_as_by_the_golden_model(name, core, draw, rng, monkeypatch):
    golden = Golden(name)
    model, design = golden.model, golden.sensor.design
    takes = (Golden(name).working_takes if design.detects else golden.takes)(draw, LEAST_SAMPLES + 4)
    x, encoding = golden.inputs(takes), design.encoding
    monkeypatch.setattr(driver, "PIECE_VALUES", 5 * golden.events.most_rows * golden.sensor.channels)
    if design.detects:
        with pytest.raises(ValueError, match="32 normal samples or more"):
            core.commission(takes[5:])
        for window in golden.windows(takes):
            golden.verdict(window, commission=True)
        with pytest.warns(UserWarning, match="not yet steady"):
            assert core.commission(iter(takes)) == model.real(np.array([[golden.rules.threshold]])).item()
        assert core.anomaly_scores(takes).tolist() == model.real(model.predict(x))[:, 0].tolist()
    elif design.task == "regress":
        y = rng.random((len(takes), 2))
        core.partial_fit(takes, y, learn="all")
        model.train(x, model.words("t", encoding.scale_targets(y)))
        assert core.predict(takes).tolist() == encoding.unscale_targets(model.real(model.predict(x))).tolist()
    else:
        y = rng.integers(3, size=len(takes))
        core.partial_fit(takes, core.classes[y], learn="all")
        model.train(x, model.words("t", np.eye(3)[y]))
        assert core.decision_function(takes).tolist() == model.real(model.predict(x)).tolist()
    assert state_of(core) == [part.tolist() for part in model.state] and core.trained == len(takes)


@EVERY_TASK
def test_a_signal_in_any_pieces_gets_the_decisions_of_a_device(name, core, draw, rng, monkeypatch):
    golden, counts = Golden(name), {"feed": 0, "end_take": 0}
    monkeypatch.setattr(driver, "PIECE_VALUES", 50)
    for modes in ([False], [True], [True, True, True, False], [False]):
        rows = made_up_take(draw, golden.events, *golden.kind, 6)
        for first, end in pairwise([0, *sorted(rng.integers(len(rows), size=12)), len(rows)]):
            core.listen(listens := draw.choice(modes))
            assert core.feed(rows[first:end]).tolist() == golden.decisions(
                golden.heard(rows[first:end], listens)
            )
            assert all((each.values == rows[each.start : each.end]).all() for each in core.events)
            counts["feed"] += len(core.events)
        window = golden.device.end_take(listens)
        assert core.end_take().tolist() == golden.decisions([] if window is None else [window])
        counts["end_take"] += len(core.events)
    assert min(counts.values()) >= 2 and core.trained == 0


def test_the_events_that_were_heard_are_learned_as_takes_and_count_once(core, draw):
    golden = Golden(WORDS)
    rows = made_up_take(draw, golden.events, *golden.kind, 8)
    loud = np.where(rows == 2047, 5000, rows)
    core.listen()
    labels = core.feed(loud)[::-1]
    core.partial_fit(core.events, labels, learn="all")
    x = golden.front.inputs(np.array(golden.heard(rows, True)))
    golden.model.train(x, golden.model.words("t", (labels[:, None] == core.classes).astype(float)))
    assert len(labels) > 1 and state_of(core) == [part.tolist() for part in golden.model.state]
    assert core.counters()["word.clamped"] == (loud != rows).sum() > 0


def test_a_take_may_be_in_any_container(core, draw):
    take = Golden(WORDS).takes(draw, 3)[2]
    frame = pd.DataFrame({"other": 0, "c0": take[:, 0]})
    wanted = core.decision_function([take]).tolist()
    takes = take.tolist(), frame, frame.to_dict("records"), frame.to_records(index=False)
    assert core.decision_function(takes).tolist() == wanted * 4
    assert core.decision_function(np.stack([take, take])).tolist() == wanted * 2
    assert core.predict([]).shape == (0,)


def test_what_is_no_list_of_whole_takes_is_refused_and_changes_nothing(core, draw, monkeypatch):
    take, before = Golden(WORDS).takes(draw, 2)[1], state_of(core)
    frame = pd.DataFrame({"c0": take[:, 0]})
    for rows in (take, take.tolist(), frame, frame.to_dict("records"), take[:, 0], [take[:, 0]], None):
        with pytest.raises(ValueError, match="give even one take in a list"):
            core.predict(rows)
    monkeypatch.setattr(driver, "PIECE_VALUES", 1)
    for takes, y, message in (
        ([take], ["t0"] * len(take), f"X has 1 takes, and y has {len(take)}"),
        ([take, take[:7]], ["t0", "t1"], r"take 1 \(from 0\) has 7 rows, .* takes 8 or more"),
        ([take, [*take.tolist(), ["x"]]], ["t0", "t1"], rf"take 1 \(from 0\): row {len(take)} "),
        ([take, take], ["t0", "other"], "is no class"),
    ):
        with pytest.raises(ValueError, match=message):
            core.partial_fit(takes, y)
    with pytest.raises(ValueError, match="is not a finite number"):
        core.feed([*take.tolist(), ["x"]])
    assert not len(core.end_take()) and state_of(core) == before


def test_takes_in_other_units_are_refused(bundles, compiler, draw):
    take = 1e6 + Golden(WORDS).takes(draw, 2)[1]
    with Core(bundles(WORDS), virtual=True) as core:
        for call, X in ((core.predict, [take]), (core.feed, take)):
            with pytest.raises(ValueError, match="far outside"):
                call(X)


def test_a_take_that_is_too_short_warns_and_leaves_no_event_to_learn(core, draw):
    take = Golden(WORDS).takes(draw, 2)[1]
    assert (len(core.feed(take)), len(core.end_take()), len(core.events)) == (0, 1, 1)
    core.feed(take[:7])
    with pytest.warns(UserWarning, match="the take has 7 rows"):
        assert not len(core.end_take())
    with pytest.raises(ValueError, match="X has 0 takes, and y has 1"):
        core.partial_fit(core.events, ["t0"])


@thorough
@pytest.mark.parametrize("name", [STROKES])
def test_a_detector_with_no_threshold_is_fed_nothing(core, draw):
    core._design = replace(core._design, threshold=None)
    takes = Golden(STROKES).working_takes(draw, LEAST_SAMPLES)
    with pytest.raises(ValueError, match="no threshold yet"):
        core.feed(takes[1])
    core.commission(takes)
    assert not len(core.end_take())


@pytest.mark.parametrize("listens", [False, True])
def test_a_signal_that_goes_on_takes_no_more_memory(listens, draw):
    golden = Golden(WORDS)
    cutter = EventCutter(golden.sensor.front_end.stages.hearing, [1.0])
    cutter.listens, rows, held = listens, made_up_take(draw, golden.events, *golden.kind, 4), []
    tracemalloc.start()
    for _ in range(12):
        cutter.feed(rows)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[3] < 2 * rows.nbytes


@thorough
@pytest.mark.parametrize("name", [SHAPES])
def test_windows_may_have_parts_and_kernels_but_no_events(name, core, draw):
    golden = Golden(name)
    rows = made_up(draw, 60, *golden.kind)
    x = golden.front.inputs(np.array([rows[at : at + 12] for at in range(0, 49, 5)]))
    assert core.decision_function(rows).tolist() == golden.model.real(golden.model.predict(x)).tolist()
    assert core.end_take() is None
    for call, given in ((core.listen, True), (core.feed, rows)):
        with pytest.raises(ValueError, match="has no events"):
            call(given)
