"""A made-up feature and a made-up rule, each stated once, in NumPy, in C and in the Verilog."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from rtl_lint import lint

from c_programs import bundle_of, played
from helpers import quickest_to_start
from oselm.host.inputs.windows import Window
from oselm.host.program import features
from oselm.host.program import operations as op
from oselm.host.program.features import Feature, FeatureSet
from oselm.host.program.rules import Rules
from oselm.host.program.scans import Scan
from oselm.host.program.supervisor import Supervisor
from oselm.model.engines.bit_true import fast_model
from oselm.model.features.golden import GoldenFrontEnd
from oselm.rtl.sensor.top import SensorNetlist
from oselm.targets.c.library import Library
from oselm.tb import c_script
from oselm.tb.field import GoldenRules
from oselm.tb.sensor import reference
from oselm.tb.sensor.judge import run_scenes
from oselm.tb.sensor.traffic import SensorTraffic
from scripts.rigs.designs import SensorSubject, subject_sensor

ROWS, WEIGHTS, STEPS, RUN = 5, [3, -7, 0, 100, -1], [9, -2, 40, 7], 2
PLAIN_ADMIT = Rules.admit.func


def tangled(channel):
    """Each of these would need the multiplier or the logarithm twice in one sweep."""
    centred, index = channel.centred, op.Index(ROWS)
    weighted = centred.times(op.Lookup("weights", WEIGHTS, index), 4)
    sizes = op.Log(op.Log(abs(centred), 2), 1)
    step = op.Lookup("steps", STEPS, op.smaller(op.larger(channel.words >> 9, 0), 3))
    is_odd = ~(centred < 0) & index.differs(2) | (channel.words >= 100)
    return [
        Feature("skew", op.total(weighted * centred) >> 6, "log", 0),
        Feature("size", sizes + step, "log", 0),
        Feature("odd", op.total(op.choice(is_odd, index, -3)), "log", 0),
        Feature("square", channel.mean.times(op.least(weighted), 3) + op.greatest(weighted) * 5, "log", 0),
    ]


def golden_tangled(self, words):
    def log(values, bits):
        return np.vectorize(
            lambda v: (v.bit_length() - 2 << bits) + (v << bits >> v.bit_length() - 1), [object]
        )(np.maximum(values, 1))

    (mean, centred), index = self._centred(words), np.arange(ROWS)[:, None]
    weighted = centred * np.array(WEIGHTS)[:, None] + 8 >> 4
    steps = np.array(STEPS)[(words >> 9).clip(0, 3).astype(int)]
    is_odd = (centred >= 0) & (index != 2) | (words >= 100)
    return [
        (weighted * centred).sum(axis=0) >> 6,
        *log(log(abs(centred), 2), 1) + steps,
        np.where(is_odd, index, -3).sum(axis=0).astype(object),
        (mean * weighted.min(axis=0) + 4 >> 3) + 5 * weighted.max(axis=0),
    ]


def with_runs(rules):
    """The rule of CONTRIBUTING.md: only so many samples of one class are learned in a row."""
    admit, label = PLAIN_ADMIT(rules), op.Input("label", (0, rules.outputs - 1))
    last, run = op.Register("last_class", label.span), op.Register("run", (0, RUN))
    wanted = admit.outputs["wanted"] & (label.differs(last) | (run < RUN))
    longer = op.choice(label.differs(last), 1, op.smaller(run + 1, RUN))
    updates = {last: op.choice(wanted, label, last), run: op.choice(wanted, longer, run)}
    return op.Routine("admit", {"wanted": wanted}, {**admit.updates, **updates})


class GoldenRuns(GoldenRules):
    refused = 0

    def forget(self):
        super().forget()
        self.learned = ()

    def admit(self, t=()):
        if not super().admit(t):
            return False
        if self.learned[-RUN:] == (t.index(max(t)),) * RUN:
            GoldenRuns.refused += 1
            return False
        self.learned += (t.index(max(t)),)
        return True


@pytest.fixture
def sensor(monkeypatch):
    kind = features.KINDS["stats"]._replace(trace=tangled, inputs=lambda *_: 3 + ROWS)
    monkeypatch.setitem(features.KINDS, "stats", kind)
    monkeypatch.setattr(GoldenFrontEnd, "_stats", golden_tangled)
    monkeypatch.setattr(Rules.admit, "func", with_runs)
    monkeypatch.setattr(GoldenRuns, "refused", 0)
    for module in (reference, c_script):
        monkeypatch.setattr(module, "GoldenRules", GoldenRuns)
    made = subject_sensor(SensorSubject("classify", FeatureSet(stats=True), Window(ROWS, 2), 2, outputs=2))
    return replace(
        made, design=made.design.with_trained(made.state, margin=100.0).with_fields(safeguards=None)
    )


def test_numpy_follows_them(sensor, rng):
    front, point = sensor.front_end, sensor.design.formats["x"].fraction_bits
    windows = rng.integers(-2048, 2048, (200, ROWS, 2)) >> rng.integers(0, 9, (200, 1, 1))
    scaled = front.stages.scaling(point).run({"feature": front.stages.unscaled(windows).T}, (200,))["x"]
    golden = GoldenFrontEnd(front, point)
    assert scaled.T.tolist() == golden.unclamped(windows).tolist() and not golden.counts

    x, t = golden.inputs(windows), np.eye(2, dtype=int)[rng.integers(0, 2, 200)].astype(object) * 8
    model, rule, wanted = fast_model(sensor.design), GoldenRuns(sensor), fast_model(sensor.design)
    host = Supervisor(sensor.rules)
    skipped = 200 - host.learn(model.predict, model.train, host.stream(x, t), sensor.margin).learned
    for at in range(200):
        rule.decide(x[at].tolist(), wanted.predict(x[[at]])[0].tolist())
        if rule.admit(t[at].tolist()):
            wanted.train(x[[at]], t[[at]])
    assert skipped == GoldenRuns.refused > 0 and model.state.beta.tolist() == wanted.state.beta.tolist()


def test_the_c_follows_them(sensor, seed, tmp_path):
    library = Library(sensor)
    bundle_of(library, tmp_path)
    script = c_script.made_up_script(library, Random(seed), 8, every_state=True)
    status, log = played(tmp_path, script)
    assert status == 0 and GoldenRuns.refused, log


@pytest.mark.thorough
def test_the_verilog_follows_them(sensor, seed, tmp_path):
    netlist = SensorNetlist(sensor)  # converted in this process, which has the made-up routines
    verilog = f"`timescale 1ns/1ps\n{netlist.verilog()}{netlist.core.verilog()}".encode()
    traffic = SensorTraffic(sensor, None, seed)
    traffic.alone(40)
    traffic.hosted()
    found = run_scenes(sensor, traffic.plan, verilog, quickest_to_start(), tmp_path)
    assert found.problems == [] and GoldenRuns.refused and found.seen["learned"]
    assert lint(verilog, tmp_path, sensor.top) == (0, [])


def test_bounds_hold_for_random_expressions_of_any_width(seed):
    draw = Random(seed)
    steps = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a.times(b, draw.randrange(9)),
        lambda a, _: a.times(draw.choice((1, 4, 10, 77, -5)), draw.randrange(-2, 9)),
        lambda a, _: a * a,
        lambda a, _: a >> draw.randrange(-5, 70),
        lambda a, b: op.larger(a, b) - op.smaller(b, 3),
        lambda a, b: op.choice(a < b, a, -b),
        lambda a, _: op.Log(abs(a), draw.randrange(4)),
        lambda a, b: op.Towards(a, b, op.smaller(op.larger(b, 0), 9)),
    ]
    for _ in range(150):
        spans = [
            sorted(draw.randint(-(1 << bits), 1 << bits) for _ in "lh")
            for bits in draw.choices((3, 30, 62), k=3)
        ]
        values = [op.Input(f"in{at}", span) for at, span in enumerate(spans)]
        given = {
            f"in{at}": [draw.choice([*span, draw.randint(*span)]) for _ in range(9)]
            for at, span in enumerate(spans)
        }
        for _ in range(4):
            values.append(draw.choice(steps)(draw.choice(values), draw.choice(values)))
        routine = op.Routine("random", {f"out{at}": value for at, value in enumerate(values)})
        batch = routine.run(given, (9,))
        for at, alone in enumerate(Scan([routine], [*given], [*routine.outputs]).run(given, {})):
            for found, (label, value) in zip(alone, routine.outputs.items(), strict=True):
                assert value.span[0] <= found == batch[label][at] <= value.span[1]


def test_a_mistake_in_a_routine_is_named():
    count = op.Register("count", (0, 9))
    with pytest.raises(ValueError, match="may take count beyond its bounds"):
        op.Routine("counting", {}, {count: count + 1})
    with pytest.raises(TypeError, match="use &"):
        max(count, 3)
    with pytest.raises(ValueError, match="one length"):
        op.Index(3) + op.Index(4)
    first, second = (op.Register(name, (0, 9), 3) for name in ("first", "second"))
    with pytest.raises(ValueError, match="second has another length, or reads an earlier one"):
        op.Routine("swapping", {}, {first: second, second: first})
