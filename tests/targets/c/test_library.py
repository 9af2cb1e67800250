"""The C beside the golden model: on a PC with sanitisers, and cross-compiled in an emulator."""

from itertools import product

import numpy as np
import pytest

from bundles import execute, need_program
from c_programs import bundle_of, played
from helpers import (
    ACTIVATIONS,
    arbitrary_activation,
    arbitrary_design,
    paper_design,
    random_ints,
    slow,
    small_proven_design,
)
from oselm.host.inputs.windows import WholeTake, Window
from oselm.host.program.features import FeatureSet
from oselm.model.algorithms.updates import State
from oselm.model.engines.bit_true import saturations
from oselm.model.program.sensor import Learning, Sensor
from oselm.store.folder import read_design, read_split
from oselm.targets.c.library import Library, memory
from oselm.tb.c_script import Script, made_up_script
from oselm.tb.hostile.streams import STREAMS, Supply
from scripts.rigs.designs import EVENT_SENSORS, SENSORS, SensorSubject, random_safeguards, subject_sensor
from scripts.rigs.emulator import PROCESSORS, STRICT, Firmware, compiled

TASKS = "classify", "regress", "anomaly"
MANY = [slow(number) for number in range(1, 9)]


def for_task(design, task, draw):
    """With a margin or a threshold that some samples pass, and mostly with safeguards."""
    if task == "regress":
        names = tuple(f"t{number}" for number in range(design.size.outputs))
        ends = {"target_low": (0,) * len(names), "target_high": (2,) * len(names)}
        meaning = {"columns": design.encoding.features + names, "labels": names, "classes": (), **ends}
        design = design.with_fields(task=task, encoding=design.encoding.model_copy(update=meaning))
    if draw.random() < 0.8:
        design = design.with_fields(safeguards=random_safeguards(design, draw))
    rule = draw.choice((None, 0, draw.random(), draw.random(), 1e30))
    return design.with_trained(design.initial_state(), **{"threshold" if design.detects else "margin": rule})


def any_library(draw, task, activation, bits):
    shape = draw.randint(1, 5), draw.randint(1, 5), draw.randint(1, 4)
    design = arbitrary_design(draw, shape, bits, "proven", 1, activation, task == "anomaly")
    learning = Learning(draw.choice(("safe", "safe", "safe", "all")))
    return Library(Sensor(for_task(design, task, draw), learning=learning))


def with_extreme_states(library, draw):
    script, design = made_up_script(library, draw, every_state=True), library.design
    for _ in range(6):
        parts = design.initial_state()._asdict().items()
        P, beta = (random_ints(draw, *design.port_range(name), part.shape) for name, part in parts)
        script.load(State(np.tril(P) + np.tril(P, -1).T, beta))
        script.decide(random_ints(draw, *design.port_range("x"), (design.size.inputs,)))
        script.learn(
            {"classify": [0], "regress": [1] * design.size.outputs, "anomaly": []}[design.task], always=True
        )
    return script


def assert_right(library, script, bundle, compilers=("gcc",)):
    """Also, no source of the bundle gives a warning, and the struct has the size that export gives."""
    bundle_of(library, bundle)
    for compiler in compilers:
        status, log = played(bundle, script, compiler)
        assert (status, log[:4]) == (0, "PASS"), log
    size = f'static_assert(sizeof(oselm_learner) == {memory(library)["struct"]}, "size");\n'
    (bundle / "header.cpp").write_text(f'#define OSELM_REAL float\n#include "oselm_learner.h"\n{size}')
    sources = [*bundle.glob("*/*.c")]
    for compiler, *given in (["clang", *STRICT, *sources], ["g++", *STRICT[1:], "header.cpp"]):
        assert execute(need_program(compiler), "-fsyntax-only", "-Isrc", *given, cwd=bundle) == (0, "")


@pytest.mark.parametrize("turn", [0, *MANY])
@pytest.mark.parametrize(("task", "activation"), [*product(TASKS, ACTIVATIONS)])
def test_any_formats_round_and_saturate_as_the_golden_model_does(task, activation, turn, draw, tmp_path):
    library = any_library(draw, task, activation, draw.choice((6, 15, 24, 31, 32, 33, 44, 63, 64, 90)))
    script = with_extreme_states(library, draw)
    assert script.learned >= 6
    assert_right(library, script, tmp_path, ["clang" if turn % 2 else "gcc"])


@pytest.mark.parametrize("name", SENSORS | EVENT_SENSORS)
def test_a_sensor_takes_rows_as_the_golden_front_end_does(name, draw, tmp_path):
    library = Library(subject_sensor((SENSORS | EVENT_SENSORS)[name]))
    script = made_up_script(library, draw, 3, every_state=True)
    assert 0 < script.learned < script.decided
    assert_right(library, script, tmp_path, ["clang"])


@pytest.mark.parametrize("turn", [0, 1, 2, *(slow(number) for number in range(3, 40))])
def test_any_front_end(turn, draw, tmp_path):
    length = (1, 4, 37)[turn] if turn < 3 else draw.choice((1, 2, 4, 5, 16, 33, 100, 256))
    bands = draw.randint(turn in (1, 2), min(length // 2, 5)) * (length >= 4)
    raw = length < 20 and draw.random() < 0.5
    features = FeatureSet(raw, not (raw or bands) or draw.random() < 0.5, bands)
    window = Window(length, draw.randint(1, 2 * length)) if length > 1 else None
    word_bits, table_bits = draw.choice((8, 12, 16, 17, 24)), draw.choice((7, 15))
    subject = SensorSubject(
        TASKS[turn % 3], features, window, draw.randint(1, 3), word_bits, table_bits=table_bits
    )
    library = Library(subject_sensor(subject, draw.randrange(1000)))
    assert_right(library, made_up_script(library, draw, 2, every_state=True), tmp_path)


@pytest.mark.parametrize("turn", [0, 1, *(slow(number) for number in range(2, 40))])
def test_any_event_design(turn, draw, tmp_path):
    """The first two have every kind of feature, on bands and on means."""
    mel, length = draw.randint(2, 3) * (turn % 2), draw.choice((9, 12, 25, 40))
    raw, stats, bands, pairs, parts, kernels = (turn < 2 or draw.random() < 0.5 for _ in range(6))
    channels, frame = draw.randint(1 + pairs, 3), draw.choice((6, 16, 33) if mel else (1, 1, 2, 5))
    whole = raw, stats or not (raw or parts or kernels), 2 * (bands and not mel), pairs
    features = FeatureSet(*whole, parts, kernels, 12 * (parts or kernels), mel, stretch=length)
    window, word_bits = WholeTake(frame, draw.randint(1, frame), True), draw.choice((8, 12, 16, 17, 24))
    subject = SensorSubject(TASKS[turn % 3], features, window, channels, word_bits)
    library = Library(subject_sensor(subject, draw.randrange(1000)))
    script = made_up_script(library, draw, every_state=True)
    assert_right(library, script, tmp_path, ["clang" if turn % 4 > 1 else "gcc"])


def streamed(library, x, t, rng, steps):
    script, design = Script(library, every_state=True), library.design
    for stream in STREAMS.values():
        rows, truths = (each[:steps] for each in next(stream(Supply(x, t, rng, steps, design.detects))))
        for row, truth in zip(script.model.words("x", rows), script.model.words("t", truths), strict=True):
            script.decide(row)
            script.learn(
                {"classify": [truth.argmax()], "regress": truth, "anomaly": []}[design.task], always=True
            )
    assert script.learned == steps * len(STREAMS) and not saturations(script.model.counts)
    return script


@pytest.mark.parametrize(
    ("task", "activation"),
    [case if at in (1, 6, 11) else slow(*case) for at, case in enumerate(product(TASKS, ACTIVATIONS))],
)
def test_a_proven_design_under_hostile_streams(task, activation, draw, rng, tmp_path):
    design = small_proven_design(rng, arbitrary_activation(draw, activation), task == "anomaly")
    library, (n, _, m) = Library(Sensor(for_task(design, task, draw))), design.shape
    assert_right(library, streamed(library, rng.random((20, n)), rng.random((20, m)), rng, 20), tmp_path)


def test_a_real_design_under_its_own_rows_and_hostile_ones(iris_proven, rng, tmp_path):
    library = Library(Sensor(read_design(iris_proven)))
    script = streamed(library, *read_split(iris_proven, library.design).online, rng, 20)
    assert_right(library, script, tmp_path, ["gcc", "clang"])


def test_the_self_test_fails_on_a_wrong_rounding_and_on_a_short_script(tmp_path):
    bundle = bundle_of(Library(Sensor(paper_design("iris").design)), tmp_path)
    source, script = bundle / "src" / "oselm_learner.c", (bundle / "test" / "script.bin").read_bytes()
    assert played(bundle, script[:-1])[0] == 1
    source.write_text(source.read_text().replace("(quotient + 1) >> 1", "(quotient - 40) >> 1"))
    status, log = played(bundle, script)
    assert (status, log[:4]) == (1, "FAIL")


@pytest.mark.parametrize("turn", [0, *MANY])
@pytest.mark.parametrize("name", ["Cortex-M0+", "Cortex-M4", "RV32IMC"])
def test_a_microcontroller_gives_the_same_integers(name, turn, iris_proven, draw, tmp_path):
    processor = PROCESSORS[name]
    need_program(f"{processor.tools}gcc")
    libraries = (
        Library(Sensor(read_design(iris_proven))),
        Library(subject_sensor([*SENSORS.values()][(turn + 2) % 3])),
        Library(subject_sensor([*EVENT_SENSORS.values()][turn % 4])),
        any_library(draw, draw.choice(TASKS), draw.choice(ACTIVATIONS), draw.choice((24, 32, 44, 70))),
    )
    for number, library in enumerate(libraries):
        bundle, script = bundle_of(library, tmp_path / str(number)), bytes(with_extreme_states(library, draw))
        own, player = (
            compiled(processor, bundle / path, bundle, f"-I{bundle / 'src'}", draw.choice(("-O2", "-Os")))
            for path in ("src/oselm_learner.c", "test/player.c")
        )
        assert own.ram == 0  # no global state
        routines = {
            each
            for each in own.needs
            if each.startswith(("__aeabi_l", "__gnu_thumb", "__muldi", "__ash", "__lsh"))
        }
        assert own.needs - routines <= {"memcpy", "memset", "__aeabi_idiv", "__aeabi_uidiv"}
        firmware = Firmware(processor, [own, player], bundle)
        assert firmware.call("oselm_play", script) > 50
        assert firmware.call("oselm_play", script[:-9] + bytes([script[-9] ^ 1]) + script[-8:]) < 0
