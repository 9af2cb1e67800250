"""Functional, line and toggle coverage, under directed and random traffic on Verilator.

That of a sensor leaves out its core.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from oselm.host.protocol.packets import COUNTER_BITS, Layout, Request, SensorRequest, Status
from oselm.model.design.schema import Design
from oselm.model.program.sensor import Sensor
from oselm.rtl.convert import to_verilog
from oselm.tb.plan import Outcome, Plan
from oselm.tb.sensor.judge import run_scenes
from oselm.tb.simulators import COVERAGE_FILE, run_plan
from scripts.rigs.designs import possible_counters
from scripts.rigs.directed import (
    PHASES,
    UNKNOWN,
    Directed,
    DirectedSensor,
    can_idle,
    outcomes,
    phases,
    with_full_counters,
)
from scripts.rigs.verilog import flat_verilog, with_properties

Bin = tuple[object, ...]
_FULL = (1 << COUNTER_BITS) - 1


@dataclass(frozen=True)
class Coverage:
    """Whether each point was hit. A line's point is named by its number, its text, and its kind of branch."""

    problems: list[str]
    bins: dict[Bin, bool]
    lines: dict[tuple[int, str, str], bool]
    toggles: dict[str, bool]


def bins(design: Design, layout: Layout) -> list[Bin]:
    """Every combination that can occur."""
    flags = False, True
    found: list[Bin] = [("reset", "HEADER", unready) for unready in flags]
    for request, status in outcomes(layout):
        idles = flags if can_idle(layout, request, status) else (False,)
        found += product(["response"], [request], [status], idles, flags)
        found += product(["reset"], phases(layout, request, status), [request], [status], flags)
    return [*found, *product(["counter"], possible_counters(design), ("fired", "stopped at its maximum"))]


def hits(events: str, outcome: Outcome, layout: Layout) -> set[Bin]:
    """The bins that the monitor's lines and the core's own counters show."""
    found: set[Bin] = set()
    for kind, *numbers in map(str.split, events.splitlines()):
        code, status, third, stalled = map(int, numbers)
        request = code if code in layout.requests else UNKNOWN
        if kind == "response":
            found.add((kind, request, Status(status), bool(third), bool(stalled)))
        else:
            packet = () if PHASES[third] == "HEADER" else (request, Status(status))
            found.add((kind, PHASES[third], *packet, bool(stalled)))
    for response in outcome.responses.get(Request.READ_COUNTERS.name, []):
        for name, count in zip(layout.counters, response[:-1], strict=False):
            if count == _FULL or 0 < count < _FULL // 2:
                found.add(("counter", name, "stopped at its maximum" if count == _FULL else "fired"))
    return found


def measure(
    design: Design, seed: int, folder: Path, samples: int = 300, plan: Plan | None = None
) -> Coverage:
    """Run the directed plan and then random traffic, or else the plan given."""
    traffic = Directed(design, seed)
    layout = traffic.planner.layout
    if plan is None:
        traffic.cross()
        traffic.planner.send(reset_after=1)
        plan = traffic.fill(samples).plan
    verilog = with_properties(
        with_full_counters(flat_verilog(design)),
        Path(__file__).with_name("monitor.v").read_text(encoding="utf-8"),
    )
    (folder / COVERAGE_FILE).unlink(missing_ok=True)
    outcome = run_plan(plan, verilog.encode(), "verilator", folder, coverage=True)
    (folder / "core.v").write_text(verilog, encoding="utf-8")
    seen = hits((folder / "events.txt").read_text(encoding="utf-8"), outcome, layout)
    hit = {name: name in seen for name in bins(design, layout)}
    return Coverage(outcome.problems, hit, *lines_and_toggles(verilog, folder))


def lines_and_toggles(verilog: str, folder: Path) -> tuple[dict[tuple[int, str, str], bool], dict[str, bool]]:
    """The lines and toggles of a `Coverage`, from the counts that Verilator left for this text."""
    source, lines, toggles = verilog.splitlines(), Counter[tuple[int, str, str]](), Counter[str]()
    for point, count in re.findall(
        r"^C '(.*)' (\d+)$", (folder / COVERAGE_FILE).read_text(encoding="utf-8"), re.MULTILINE
    ):
        fields = dict(field.split("\2") for field in point.split("\1")[1:])
        if int(fields["l"]) > len(source):  # in a module that follows it
            continue
        if fields["page"].startswith("v_toggle"):
            toggles[fields["o"]] += int(count)
        else:
            lines[int(fields["l"]), _named(source, int(fields["l"])), fields["o"]] += int(count)
    return {point: count > 0 for point, count in lines.items()}, {
        point: count > 0 for point, count in toggles.items()
    }


def _named(source: list[str], number: int) -> str:
    """A line, or if it names only local variables, the nearest line above that names a signal."""
    return next(
        line.strip()
        for line in reversed(source[:number])
        if "_" in line or "aclk" in line or "aresetn" in line
    )


_JOBS = ("restoring", "deciding", "serving")
_EVENT_BINS: dict[Bin, str] = {
    ("reset", "hearing"): "hearing && !aresetn",
    ("the trigger ends an event",): "event_ends && hearing",
    ("the trigger ends an event", "at its take's end"): "event_ends && hearing && end_waiting",
    ("a take ends an event", "by hand"): "event_ends && closing && !end_listen",
    ("a take ends an event", "listening"): "event_ends && closing && end_listen",
    ("an event waits for the window",): "event_due && window_waiting",
    ("an event waits for the window", "a row is lost"): "event_due && window_waiting && row_lost",
    ("a lost row drops an event",): "take_ends && !row_stored",
    ("a take by hand has a hole",): "take_ends && row_stored && !may_fire",
}


#: By a routine, and by a value that it must have for the case to occur.
RULE_BINS = {
    ("watch", "is_flat"): {"flat": "is_flat"},
    ("watch", "is_railed"): {"railed": "is_railed && !is_flat"},
    ("watch", "is_frozen"): {"frozen": "is_frozen"},
    ("watch", "is_stuck"): {"stuck": "is_stuck && !is_frozen"},
    ("decide", "is_wild"): {
        "a wild score is left out": "counts && !is_opening && !is_heeded",
        "a wild score is heeded": "counts && !is_opening && is_wild && is_heeded",
        "a failure in a commissioning": "commissioning_now && window_failed",
        "a commissioning ends": "is_open && !commissioning_now",
    },
    ("decide", "lasts"): {
        "a high score raises no alarm": "judges && is_above && !lasts",
        "an alarm outlasts its scores": "judges && !is_above && lasts",
    },
    ("decide", "is_later"): {"a take begins a new mean": "judges && is_running && window_begins"},
    ("admit", "spent"): {"a detector has learned enough": "window_is_usual && !has_room"},
    ("admit", "is_round"): {
        "a round": "is_round",
        "an extra sample": "spends",
        "a halted class": "is_worth_it && !may_learn",
    },
    ("admit", "drifts"): {"drift passes an allowance": "is_worth_it && drifts && !is_allowed"},
    ("admit", "untrained"): {"an untrained class comes": "is_counted && own_ahead < 0"},
}


def rule_bins(sensor: Sensor) -> dict[str, str]:
    """Those that a sensor's rules have, with the pulse at which each counts."""
    rules = sensor.rules
    known = {(each.name, name) for each in rules.routines for name in each.names.values()}
    pulses = {
        "watch": "deciding && turn_fails" if rules.window_watch else "watch_ready",
        "decide": "decide_ready",
        "admit": "admit_ready && " + ("window_learn" if sensor.design.detects else "is_offered"),
    }
    return {
        name: f"{pulses[key[0]]} && {condition}"
        for key, own in RULE_BINS.items()
        if key in known
        for name, condition in own.items()
    }


def _bins(sensor: Sensor) -> dict[Bin, str]:
    """Every combination that can occur, and its condition in Verilog."""
    detects, faults = sensor.design.detects, (Status.PARTIAL_WORD, Status.LATE_LAST, Status.OK)
    asked = "asked_tvalid && !serving"
    waits = {"a window": "window_waiting", "a packet": asked, "a restore": "jobs_arbiter_restore_due"}
    bins: dict[Bin, str] = {("reset", job): f"{job} && !aresetn" for job in _JOBS}
    for job in _JOBS:
        bins |= {
            (name, "waits", job): f"{job} && {due}"
            for name, due in waits.items()
            if (job, due) != ("serving", asked)
        }
        bins["a row is lost", job] = f"{job} && row_lost"
    bins["a decision waits", "serving"] = "serving && m_decision_tvalid && !m_decision_tready"
    with_payload = Request.LOAD_STATE, Request.TRAIN, SensorRequest.FEATURES
    own = [SensorRequest.SET_ALARM, SensorRequest.LOAD_WITH_ALARM] if detects else []
    lone = Request.READ_STATE, SensorRequest.READ_SENSOR, SensorRequest.READ_COUNTS, SensorRequest.SET_COUNT
    for code in (*with_payload, *own, *lone):
        for status in (*faults, Status.EARLY_LAST) if code in (*with_payload, *own) else faults:
            closes = "told_tvalid && told_tready && told_tlast"
            bins["response", code.name, status.name] = (
                f"{closes} && m_code == {code} && told_tdata[7:0] == {status}"
            )
    for marks in (0, 1, 2, 3) if detects else (0, 1):
        bins["decision", marks] = f"m_decision_tvalid && m_decision_tuser == {marks}"
    for name in ("rows_lost", "windows_decided", "windows_learned"):
        bins["counter", name, "stopped at its maximum"] = f"{name}_count[48]"
    if sensor.front_end.events:
        bins |= _EVENT_BINS
    bins |= {("rule", name): condition for name, condition in rule_bins(sensor).items()}
    return bins | (
        {("an alarm",): "alarm", ("a site's threshold",): "threshold_changes && !limit_adopted"}
        if detects
        else {}
    )


def _monitor(conditions: list[str]) -> str:
    """Writes the number of each condition when it first holds."""
    lines = [
        "/* verilator coverage_off */",
        'integer m_file; initial m_file = $fopen("events.txt", "w");',
        f"reg [31:0] m_code = 0; reg [{len(conditions) - 1}:0] m_hit = 0;",
        "always @(posedge aclk) if (host_start) m_code <= asked_tdata[31:0];",
    ]
    for at, condition in enumerate(conditions):
        report = f'm_hit[{at}] <= 1; $fdisplay(m_file, "{at}"); $fflush(m_file);'
        lines.append(f"always @(posedge aclk) if (!m_hit[{at}] && {condition}) begin {report} end")
    return "\n".join(lines)


def measure_sensor(sensor: Sensor, seed: int, folder: Path) -> Coverage:
    """Run the directed scenes, and then random ones."""
    bins = _bins(sensor)
    own = with_properties(with_full_counters(flat_verilog(sensor)), _monitor([*bins.values()]))
    verilog = f"{own}/* verilator coverage_off */\n".encode() + to_verilog(sensor.design)
    (folder / COVERAGE_FILE).unlink(missing_ok=True)
    found = run_scenes(
        sensor, DirectedSensor(sensor, seed).cross(), verilog, "verilator", folder, coverage=True
    )
    (folder / "sensor.v").write_text(own, encoding="utf-8")
    hit = set(map(int, (folder / "events.txt").read_text(encoding="utf-8").split()))
    return Coverage(
        found.problems, {name: at in hit for at, name in enumerate(bins)}, *lines_and_toggles(own, folder)
    )
