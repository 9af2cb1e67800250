"""The sensor core's Verilog on its bench, and that the bench can fail."""

import re
from functools import cache

import pytest
from rtl_lint import lint, objections

from helpers import need, quickest_to_start, slow
from oselm.host.inputs.windows import WholeTake, Window
from oselm.host.program.features import FeatureSet
from oselm.rtl.convert import to_verilog
from oselm.tb.sensor.judge import run_scenes
from oselm.tb.sensor.traffic import SensorTraffic
from scripts.rigs.designs import (
    ALL_SENSORS,
    EVENT_SENSORS,
    RULE_SENSORS,
    SensorSubject,
    random_events,
    subject_sensor,
)
from scripts.rigs.directed import DirectedSensor

TINY = SensorSubject("classify", FeatureSet(bands=2), Window(4, 3), outputs=2)
TINY_EVENTS = SensorSubject("classify", FeatureSet(kernels=True, keep=3, stretch=9), WholeTake(1, 1, True), 2)


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@cache
def built(subject, seed=0):
    sensor = subject_sensor(subject, seed)
    return sensor, to_verilog(sensor) + to_verilog(sensor.design)


def brief(sensor, seed):
    traffic = SensorTraffic(sensor, None, seed)
    traffic.alone(4)
    traffic.hurried()
    traffic.hosted()
    return traffic.plan


def of_the_rules(sensor):
    traffic = SensorTraffic(sensor, None, 0)
    traffic.alone(4)
    for _ in range(3):
        traffic.failing(8)
        traffic.biased()
        traffic.hosted()
    return traffic.plan


@pytest.mark.parametrize(
    "subject",
    [
        TINY,
        TINY_EVENTS,
        thorough(SensorSubject("regress", FeatureSet(raw=True), None, 1, 16, 1, ("t", "y"))),
        *(
            slow(SensorSubject(*each))
            for each in (
                ("anomaly", FeatureSet(True, True), None, 5, 24, 3, ("x", "P", "beta", "score")),
                ("classify", FeatureSet(stats=True), Window(2, 1), 3, 8, 5),
                ("classify", FeatureSet(raw=True), None, 1, 8, 130),
                ("classify", FeatureSet(True, True, 4), Window(5, 40), 2, 24, 4, (), 16),
                ("regress", FeatureSet(bands=16), Window(32, 32), 1, 24, 3, (), 16),
                ("anomaly", FeatureSet(bands=7), Window(100, 10**6), 1, 16),
                ("classify", FeatureSet(kernels=True, keep=1, stretch=9), WholeTake(1, 1, True)),
                ("anomaly", FeatureSet(raw=True, stretch=2), WholeTake(3, 3, True), 1, 8),
                ("regress", FeatureSet(parts=True, keep=2, frames=1, stretch=70), WholeTake(4, 1, True), 2),
                ("classify", FeatureSet(kernels=True, keep=66), Window(9, 9), 9, 24),
            )
        ),
    ],
    ids=lambda each: f"{each.task} {each.features} {each.window and each.window.length}",
)
def test_any_front_end_equals_the_golden_one_and_is_clean(tmp_path, seed, subject):
    sensor, verilog = built(subject)
    found = run_scenes(sensor, brief(sensor, seed), verilog, quickest_to_start(), tmp_path)
    assert (
        found.problems == []
        and len(found.decisions) > 6
        and found.seen["rows lost"]
        and found.seen["packets"]
    )
    assert lint(verilog, tmp_path, sensor.top) == (0, [])
    assert objections(to_verilog(sensor).decode()) == []


@pytest.mark.thorough
@pytest.mark.parametrize("name", ALL_SENSORS)
def test_every_kind_of_scene_passes(tmp_path, seed, name):
    sensor, verilog = built(ALL_SENSORS[name])
    plan = SensorTraffic(sensor, None, seed).scenes(300)
    found = run_scenes(sensor, plan, verilog, need("verilator"), tmp_path)
    assert found.problems == [] and 0 < found.seen["learned"] < len(found.decisions) and found.seen["resets"]
    assert 0 < found.seen["failed"] < len(found.decisions)
    assert (0 < found.seen["heard"] < len(found.decisions)) == bool(sensor.front_end.events)


@pytest.mark.parametrize(
    "name", ["sensor of readings", thorough("sensor of states"), thorough("sensor of wear")]
)
def test_the_rules_meet_a_failed_sensor_and_are_clean(tmp_path, name):
    sensor, verilog = built(RULE_SENSORS[name])
    found = run_scenes(sensor, of_the_rules(sensor), verilog, need("icarus"), tmp_path)
    assert found.problems == [] and 0 < found.seen["failed"] < len(found.decisions)
    assert found.seen["learned"] and (found.seen["waiting for a class"] or sensor.design.detects)
    assert lint(verilog, tmp_path, sensor.top) == (0, [])
    assert objections(to_verilog(sensor).decode()) == []


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("readings", r"(assign shown_is_updated = \(\w+) && is_offered", r"\1"),
        ("readings", r"(last_x_is_written <= \()states_last", r"\1aresetn"),  # a restore keeps the last row
        ("readings", r"(assign count_or_zero = )count_is_negative", r"\g<1>0"),
        ("readings", r" failed <= window_failed", " failed <= 0"),
        ("wear", r"(assign is_first_window = \()row_lost", r"\g<1>0"),
        ("wear", r"(has_window <= .*)s_row_tlast_d2", r"\g<1>0"),
        ("wear", r"(assign (?:is_learned|window_learns) = \()window_settles", r"\1window_commissioning"),
    ],
)
def test_the_bench_finds_a_fault_of_the_rules(tmp_path, name, old, new):
    sensor, verilog = built(RULE_SENSORS[f"sensor of {name}"])
    broken, count = re.subn(old, new, verilog.decode(), count=1)
    traffic = DirectedSensor(sensor, 0)
    if sensor.design.detects:
        traffic.alone(1)
        traffic.interrupted_alarm()
    traffic.interrupted_streak()
    plan = traffic.scenes(400)
    assert count == 1 and run_scenes(sensor, plan, broken.encode(), need("verilator"), tmp_path).mismatches


@pytest.mark.thorough
@pytest.mark.parametrize("name", EVENT_SENSORS)
def test_events_and_the_pool_are_clean_and_use_no_unknown_bit(tmp_path, seed, name):
    """Icarus has unknown bits, and Verilator has none."""
    sensor, verilog = built(EVENT_SENSORS[name])
    found = run_scenes(sensor, brief(sensor, seed), verilog, need("icarus"), tmp_path)
    assert found.problems == [] and len(found.decisions) > 3
    assert lint(verilog, tmp_path, sensor.top) == (0, [])
    assert objections(to_verilog(sensor).decode()) == []


@pytest.mark.parametrize(
    ("bands", "number"), [(thorough if at < 2 else slow)(3 * (at % 2), at) for at in range(8)]
)
def test_random_events_with_every_kind_of_feature_equal_the_golden_ones(tmp_path, seed, draw, bands, number):
    sensor, verilog = built(random_events(draw, bands), seed)
    found = run_scenes(
        sensor, SensorTraffic(sensor, None, seed).scenes(60), verilog, need("verilator"), tmp_path
    )
    assert found.problems == [] and found.seen["heard"] and found.seen["rows lost"]
    assert not [name for name in +found.counts if name.partition(".")[0] in sensor.front_end.formats]
    assert lint(verilog, tmp_path, sensor.top) == (0, [])


@pytest.mark.thorough
def test_the_pace_of_an_event_design_has_no_cycle_to_spare(tmp_path):
    sensor, verilog = built(TINY_EVENTS)
    traffic = SensorTraffic(sensor, None, 0)
    traffic.netlist.hearing.event_cycles -= 1
    traffic.alone(6)
    found = run_scenes(sensor, traffic.plan, verilog, quickest_to_start(), tmp_path)
    assert found.problems and all("was lost" in each for each in found.problems)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"(assign may_fire = .*)\(listen_d2 \|\| ", r"\1(1 || "),  # a take by hand may have a hole
        (r"(assign may_fire = \()row_stored", r"\g<1>1"),  # a lost row ends an event like a TLAST
        (r"(assign window_is_claimed = \(event_due) && !window_waiting", r"\1"),
        (r"(assign job_label = )closing", r"\g<1>0"),
    ],
)
def test_the_bench_finds_a_fault_of_the_events(tmp_path, old, new):
    sensor, verilog = built(TINY_EVENTS._replace(window=WholeTake(2, 2, True)))
    broken, count = re.subn(old, new, verilog.decode(), count=1)
    plan = SensorTraffic(sensor, None, 0).scenes(200)
    assert count == 1 and run_scenes(sensor, plan, broken.encode(), need("verilator"), tmp_path).mismatches


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"(assign lead\w* = \(best) -", r"\1 +", r"sensor Decision\(.*model"),
        thorough(
            r"(kept = \(s_row_tvalid_d2) &&", r"\1 && !window_waiting &&", "though it did not come too soon"
        ),
        thorough(r"(assign window_due = )", r"\1 0 &&", "windows were not decided"),
        thorough(r"(assign host_due = )", r"\1 0 &&", "no whole response"),
        thorough(
            r"decided_class <= window_winner", "decided_class <= !window_winner", "the pin decided_class"
        ),
    ],
)
def test_the_bench_finds_a_fault(tmp_path, old, new, message):
    sensor, verilog = built(TINY)
    broken, count = re.subn(old, new, verilog.decode(), count=1)
    found = run_scenes(sensor, brief(sensor, 0), broken.encode(), quickest_to_start(), tmp_path)
    assert count == 1 and found.mismatches and re.search(message, "\n".join(found.problems))


@pytest.mark.parametrize("windows", [slow(17_000)])
def test_a_commissioning_goes_on_after_its_count_has_stopped(tmp_path, seed, windows):
    sensor, verilog = built(SensorSubject("anomaly", FeatureSet(raw=True), None, 2))
    traffic = SensorTraffic(sensor, None, seed)
    traffic.commissioning(windows, pulse=False)
    found = run_scenes(sensor, traffic.plan, verilog, need("verilator"), tmp_path)
    assert found.problems == [] and found.seen["commissioned"] >= windows
