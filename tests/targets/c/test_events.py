"""The library of an event design, beside NumPy: in a program, in the example, and in its self-test."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bundles import need_program
from c_programs import assert_sketch_compiles, built, bundle_of, example, played, ran
from oselm.host.program.alarms import LEAST_SAMPLES
from oselm.host.program.events import Listener
from oselm.host.program.safeguards import Safeguards
from oselm.host.program.supervisor import Supervisor
from oselm.host.states.state_file import load_state
from oselm.model.engines.bit_true import fast_model
from oselm.model.program.sensor import Sensor
from oselm.rtl.shell.ports import stream_layout
from oselm.targets.c.library import Library
from oselm.tb.c_script import made_up_script
from oselm.tb.sensor.signals import made_up, made_up_take
from scripts.rigs import playing
from scripts.rigs.designs import EVENT_SENSORS, subject_sensor
from scripts.rigs.emulator import PROCESSORS

WORDS, GESTURES, STROKES, _ = EVENT_SENSORS


class Subject:
    """A library, and what NumPy makes of its rows. Its values are its sensor words."""

    def __init__(self, name, bundle):
        design = subject_sensor(
            EVENT_SENSORS[name]
        ).design  # made-up takes are often flat, so none is watched
        guards = Safeguards(
            allowances=(99,) * len(design.safeguards.allowances),
            edges=design.safeguards.edges,
            steady=LEAST_SAMPLES,
        )
        self.sensor = sensor = Sensor(design.with_fields(safeguards=guards))
        self.design, self.stages, self.events = (
            sensor.design,
            sensor.front_end.stages,
            sensor.front_end.events,
        )
        self.bundle, self._kind = (
            bundle_of(Library(sensor), bundle),
            (sensor.channels, sensor.front_end.word_bits),
        )

    def model(self):
        model = fast_model(self.design)
        model.load(self.sensor.state)
        return model

    def takes(self, draw, count):
        lengths = [draw.randint(self.events.frame, 2 * self.events.most_rows) for _ in range(count)]
        return [made_up(draw, length, *self._kind) for length in lengths]

    def stream(self, draw):
        """Rows, and the takes of the events in them."""
        rows, listener = made_up_take(draw, self.events, *self._kind, 12), Listener(self.stages.hearing)
        return rows, [rows[first:end] for first, end in listener.feed(rows) + listener.close()]

    def inputs(self, takes):
        ends = np.cumsum([*map(len, takes)])
        return self.model().words("x", self.stages.inputs(np.vstack(takes), np.append(0, ends[:-1]), ends))

    def outputs(self, takes):
        return self.model().predict(self.inputs(takes))


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    return cache(lambda name: Subject(name, tmp_path_factory.mktemp("events")))


@pytest.mark.parametrize(
    ("name", "processor"), [(GESTURES, None), (STROKES, None), (WORDS, PROCESSORS["Cortex-M3"])]
)
def test_takes_and_a_stream_give_numpys_outputs(name, processor, subjects, draw, monkeypatch):
    need_program(f"{processor.tools if processor else ''}gcc")
    monkeypatch.setattr(playing, "_PIECE_ROWS", 50)
    subject = subjects(name)
    takes, (rows, events) = subject.takes(draw, 4), subject.stream(draw)
    marked, instructions, *_ = playing.play(subject.bundle, [*takes, rows[:0]], processor=processor)
    assert [(each.take, each.rows) for each in marked] == [*enumerate(map(len, takes))]
    assert [each.outputs for each in marked] == subject.outputs(takes).tolist()
    assert bool(instructions) == bool(processor)
    heard = playing.play(subject.bundle, [rows], listen=True, processor=processor, counts=False).decisions
    assert [each.outputs for each in heard] == subject.outputs(events).tolist()


def apart(takes, *truths):
    """Rows for the example, with a blank one after each take."""
    truths = truths or [[]] * len(takes)
    return [
        row
        for take, truth in zip(takes, truths, strict=True)
        for row in [*([*each, *truth] for each in take), [" "]]
    ]


@pytest.fixture
def runnable(subjects, tmp_path, monkeypatch):
    def subject_of(name):
        subject = subjects(name)
        assert_sketch_compiles(subject.bundle)
        return subject, built(subject.bundle, "examples/example.c", flags=())

    monkeypatch.chdir(tmp_path)
    return subject_of


def learned_beta(subject, folder):
    return load_state(folder / "oselm_slot0.bin", stream_layout(subject.design))[1]


def test_the_example_decides_on_takes_listens_and_learns_each_take_with_its_class(runnable, draw, tmp_path):
    subject, program = runnable(WORDS)
    takes, (rows, events) = subject.takes(draw, 8), subject.stream(draw)
    for given, wanted, *mode in ((apart(takes), takes), (rows, events, "listen")):
        assert example(program, given, *mode) == (0, [f"t{at}" for at in subject.outputs(wanted).argmax(1)])
    status, lines = example(program, apart([takes[0], rows[:7]], [0], [1]), "learn")
    assert status == 2 and "fewer than 8 rows" in "".join(lines) and not [*tmp_path.iterdir()]

    labels, model = np.arange(len(takes)) % 3, subject.model()
    x, t = subject.inputs(takes), model.words("t", np.eye(3)[labels])
    rules = Supervisor(subject.sensor.rules)
    rules.learn(model.predict, model.train, rules.stream(model.clamp("x", x), t), subject.sensor.margin)
    assert example(program, [row for row in apart(takes, *labels[:, None]) if row != [" "]], "learn")[0] == 0
    assert (learned_beta(subject, tmp_path) == model.state.beta).all()
    assert (model.state.beta != subject.sensor.state.beta).any()


@pytest.mark.thorough
def test_the_example_learns_the_targets_of_a_takes_last_row(runnable, draw, tmp_path):
    subject, program = runnable(GESTURES)
    (take,), model = subject.takes(draw, 1), subject.model()
    x = subject.inputs([take])
    far = (model.real(model.predict(x)) < 0.5) * np.array([1, 2])
    rows = [*apart([take], [0.5, 0.5])[:-2], [*take[-1], *far[0]]]
    model.train(x, model.words("t", far / [1, 2]))
    assert example(program, rows, "learn")[0] == 0
    assert (learned_beta(subject, tmp_path) == model.state.beta).all()


@pytest.mark.thorough
def test_the_example_commissions_on_takes(runnable, draw, tmp_path):
    subject, program = runnable(STROKES)
    takes, model, rules = [], subject.model(), Supervisor(subject.sensor.rules)
    while not rules.state["is_steady"]:
        takes += subject.takes(draw, 1)
        rules.commission(
            model.predict, model.train, rules.stream(model.clamp("x", subject.inputs(takes[-1:])))
        )
    status, lines = example(program, apart(takes[:-1]), "commission")
    assert status == 2 and "not steady" in "".join(lines) and not [*tmp_path.iterdir()]
    assert example(program, apart(takes), "commission")[0] == 0
    assert (learned_beta(subject, tmp_path) == model.state.beta).all()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "fault",
    [("self->listen = on;", "self->listen = on && false;"), ("self->can_learn = false; /* the take", "/*")],
)
def test_the_self_test_fails_with_no_trigger_and_if_a_short_take_teaches(fault, tmp_path):
    bundle = bundle_of(Library(subject_sensor(EVENT_SENSORS[WORDS])), tmp_path)
    source = bundle / "src" / "oselm_learner.c"
    source.write_text(source.read_text().replace(*fault))
    status, log = ran(built(bundle, "test/main.c", "test/player.c", flags=()), "test/script.bin")
    assert (status, log[:4]) == (1, "FAIL")


@pytest.mark.thorough
def test_the_script_of_long_events_has_fewer_bytes_than_one_of_them_has_rows(draw, tmp_path):
    window = replace(EVENT_SENSORS[STROKES].window, length=2048, hop=2048)
    library = Library(subject_sensor(EVENT_SENSORS[STROKES]._replace(window=window, channels=1)))
    script = made_up_script(library, draw)
    assert len(bytes(script)) < library.sensor.front_end.events.most_rows
    assert played(bundle_of(library, tmp_path), script)[0] == 0
