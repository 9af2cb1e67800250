"""The rules of the field in the C: beside the golden ones, and as a user meets them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import oselm
from c_programs import built, bundle_of, example, played
from helpers import write_csv
from oselm.host.program.safeguards import Safeguards, Watch
from oselm.host.states.state_file import load_state
from oselm.model.engines.bit_true import fast_model
from oselm.model.program.sensor import Learning, Sensor
from oselm.rtl.shell.ports import stream_layout
from oselm.store.folder import read_design
from oselm.targets.c.library import Library
from oselm.tb.c_script import Script, made_up_script
from scripts.rigs.designs import SENSORS, random_safeguards, subject_sensor
from scripts.rigs.playing import Device, Take, play

CLASSES, TARGETS, ALARMS = SENSORS
BALANCING = {"halted", "drift", *(f"{name} {way}" for name in ("shown", "extra") for way in ("rose", "fell"))}
ALARMING = {"alarm", "delayed", "wild", "steady", "spent rose"}


def subject(name, *, is_table=True, **guards):
    """As a table, it takes what were its features."""
    design = subject_sensor(SENSORS[name]._replace(wide=()) if is_table else SENSORS[name]).design
    if is_table:
        names, encoding = tuple(f"x{at}" for at in range(design.size.inputs)), design.encoding
        ends = {"low": (0,) * len(names), "high": (1,) * len(names)}
        plain = {"columns": names + encoding.labels, "features": names, "window": None, "front_end": None}
        design = design.with_fields(encoding=encoding.model_copy(update=plain | ends), safeguards=None)
    return design.with_fields(safeguards=Safeguards(**guards))


@pytest.mark.parametrize("is_table", [True, False])
@pytest.mark.parametrize("name", SENSORS)
def test_the_scripts_meet_every_rule_and_the_c_follows(name, is_table, draw, tmp_path):
    design, seen = subject(name, is_table=is_table), Counter()
    own = ALARMING | (set() if is_table else {"begins"}) if design.detects else BALANCING
    wanted = {"failed", "wanted", "refused", *own}
    # A take's fresh start decides an alarm in only about two scripts of three, so more may be needed.
    for number, (follows, delay) in enumerate([(True, 1), *[(False, 4)] * 8]):
        if number > 1 and wanted <= set(seen):
            break
        guards = replace(
            random_safeguards(design, draw), follows=follows, delay=delay if design.detects else 1
        )
        if is_table and follows:
            guards = replace(guards, watch=replace(guards.watch, blank=tuple(range(design.size.inputs))))
        library = Library(Sensor(design.with_fields(safeguards=guards)))
        script = made_up_script(library, draw, 6, every_state=True)
        status, log = played(bundle_of(library, tmp_path / str(number)), script)
        assert (status, log[:4]) == (0, "PASS"), log
        seen += script.seen
    assert wanted <= set(seen)


def test_a_sample_is_learned_once_and_always_counts_nothing(tmp_path):
    library = Library(Sensor(subject(CLASSES, allowances=(2, 2, 2)), learning=Learning(margin=1e9)))
    script, told = Script(library, every_state=True), []
    for at, always in enumerate([(True, False), (False, False), *[(False,)] * 3, (False, False, True, True)]):
        script.decide([at] * library.design.size.inputs)
        for each in always:
            script.learn([0], always=each)
        told.append((script.learned, *script.rules.counts[:6:3]))
    assert told == [(1, 0, 0), (2, 1, 0), (3, 2, 0), (4, 2, 1), (5, 2, 2), (6, 2, 2)]
    assert played(bundle_of(library, tmp_path), script)[0] == 0


def test_a_sample_that_is_refused_is_counted_but_only_once(tmp_path):
    library = Library(Sensor(subject(CLASSES, allowances=(9, 9, 9)), learning=Learning(margin=0)))
    script = Script(library, every_state=True)
    script.decide([library.design.port_range("x")[1]] * library.design.size.inputs)
    for _ in range(3):
        script.learn([int(np.argmax(script.outputs))])
    assert (script.learned, sum(script.rules.counts)) == (0, 1)
    assert played(bundle_of(library, tmp_path), script)[0] == 0


def test_a_machine_that_idles_keeps_its_other_classes_although_they_overlap(rng, tmp_path):
    centres = np.array([[1, 5, 0], [3.5, 2.5, 1], [1, 2, 3.5]])

    def rows(labels):
        return centres[labels] + rng.normal(size=(len(labels), 3))

    labels = np.arange(600) % 3
    write_csv(
        tmp_path / "d.csv",
        [[*"uvw", "label"], *([*row, "abc"[at]] for row, at in zip(rows(labels), labels, strict=True))],
    )
    oselm.design(tmp_path / "d.csv", tmp_path / "core", target="c")
    oselm.export(tmp_path / "core", tmp_path / "c")
    design, device = read_design(tmp_path / "core"), Device(tmp_path / "c")
    low, high = np.array(design.encoding.ends()).T
    test, idle = (
        fast_model(design).words("x", (rows(each) - low) / (high - low)).astype(int)
        for each in (np.tile(labels, 5), np.zeros(100_000, int))
    )

    def accuracy():
        return np.mean([each.answer for each in device.play(Take(test))] == np.tile(labels, 5))

    before, learned = accuracy(), sum(each.learned for each in device.play(Take(idle, 0, "rules")))
    assert accuracy() > before - 0.02 and before > 0.9
    assert 0 < learned <= 2 * design.safeguards.allowances[0] and device.awaited() == [1, 2]
    device.play(Take(idle, 0, "always"))
    assert accuracy() < 0.6


@pytest.mark.parametrize("name", SENSORS)
def test_the_example_shows_a_failed_sensor_and_learns_nothing_from_it(name, rng, tmp_path, monkeypatch):
    design = subject(name, watch=Watch(frozen=3))
    library = Library(Sensor(design, learning=Learning(margin=None if design.detects else 0)))
    program, n = built(bundle_of(library, tmp_path / "c"), "examples/example.c"), design.size.inputs
    monkeypatch.chdir(tmp_path)
    rows = [*rng.random((2, n)), *[rng.random(n)] * 6, rng.random(n)]
    status, lines = example(program, rows)
    assert (status, [line == "failed" for line in lines]) == (0, [False] * 5 + [True] * 3 + [False])
    x = np.array(fast_model(design).words("x", np.array(rows)), dtype=object)
    failed = play(tmp_path / "c", [Take(x, 0, "rules")]).decisions[5:8]
    answer = {CLASSES: design.size.outputs, TARGETS: 0, ALARMS: 1}[name]
    assert {(each.failed, each.answer, each.learned) for each in failed} == {(True, answer, False)}


def test_the_example_tells_what_it_waits_for_and_reloads_a_damaged_state(rng, tmp_path, monkeypatch):
    design = subject(CLASSES, allowances=(2, 2, 2))
    bundle = bundle_of(Library(Sensor(design, learning=Learning(margin=1e9))), tmp_path / "c")
    monkeypatch.chdir(tmp_path)
    rows = [[*row, 0] for row in rng.random((9, design.size.inputs))]
    status, lines = example(built(bundle, "examples/example.c"), rows, "learn")
    assert (status, lines[-3]) == (0, "example: learned 4 samples")
    assert [line[-8:] for line in lines[-2:]] == ["class t1", "class t2"]

    source, call = bundle / "examples" / "example.c", "    print(decision);\n"
    source.write_text(source.read_text().replace(call, f"{call}    learner.P[0] ^= 1;\n"))
    status, lines = example(built(bundle, "examples/example.c"), [[*rows[0][:-1], 1]], "learn")
    assert status == 0 and "example: the state was damaged, and is loaded again" in lines
    first, second = (load_state(tmp_path / f"oselm_slot{at}.bin", stream_layout(design)) for at in (0, 1))
    assert (first.P == second.P).all() and first.memory == second.memory and first.memory.counts


@pytest.mark.parametrize("learn", ["safe", "all"])
def test_a_commissioning_outlasts_its_switch_and_only_it_learns_meanwhile(learn, rng, tmp_path):
    design = subject(ALARMS, allowances=(5,), steady=64)
    one, device = (
        design.port_range("x")[1],
        Device(bundle_of(Library(Sensor(design, learning=Learning(learn))), tmp_path)),
    )
    x = rng.integers(one // 4, one // 2, (600, design.size.inputs))
    told = device.play(Take(x[:1], commission=True)) + device.play(Take(x[1:], offer="rules"))
    length = sum(each.commissioning for each in told)
    assert length in (64, 128, 256, 512) and all(
        each.commissioning and not each.answer for each in told[:length]
    )
    assert (
        not any(each.learned for each in told[:8])
        and sum(each.learned for each in told[:length]) > length / 2
    )
    assert sum(each.learned for each in told[length:]) == (5 if learn == "safe" else len(x) - length)
