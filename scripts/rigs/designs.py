"""Cores and sensors that no data chose. Their values round and saturate, so that every path is taken."""

import math
from collections import Counter
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple, get_args

import numpy as np

from oselm.host.inputs.windows import WholeTake, Window
from oselm.host.program.events import Events
from oselm.host.program.features import STATISTICS, FeatureSet, Part, Picks
from oselm.host.program.operations import HEAVY_TAPS, MOST_MIXED, TAPS, Kernel, transform_size
from oselm.host.program.safeguards import RANGES, Safeguards, Watch, kinds_of
from oselm.host.program.stages import Stages
from oselm.host.states.state_file import RuleMemory
from oselm.model.algorithms.activation import IDENTITY, Activation, KnotTable
from oselm.model.algorithms.updates import PaperAlgorithm, ProvenAlgorithm, State
from oselm.model.choices import ActivationName, TaskName
from oselm.model.design.encoding import Encoding
from oselm.model.design.schema import Certificate, Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.features.front_end import FrontEnd, draft_stages, finest_bits, sized_front_end, with_picks
from oselm.model.features.golden import GoldenFrontEnd
from oselm.model.numbers import Format, Ints, quantise
from oselm.model.program.sensor import Sensor
from oselm.rtl.shell.ports import stream_layout
from oselm.tb.sensor.signals import made_up


def random_ints(draw: Random, low: int, high: int, shape: tuple[int, ...]) -> Ints:
    """Uniform, with the ends, zero and small values made common."""

    def one() -> int:
        small = min(max(draw.randint(low, high) >> draw.randrange((high - low).bit_length() + 1), low), high)
        return draw.choice(
            (low, high, 0, small, small, small, draw.randint(low, high), draw.randint(low, high))
        )

    return np.array([one() for _ in range(math.prod(shape))], dtype=object).reshape(shape)


def plain_encoding(n: int, m: int, detects: bool) -> Encoding:
    """Inputs that are in [0, 1] already, and numbered classes."""
    features = tuple(f"x{number}" for number in range(n))
    meaning: dict[str, Any] = {} if detects else {"labels": ("label",), "classes": tuple(map(str, range(m)))}
    return Encoding(
        columns=(*features, "label"),
        has_header=True,
        features=features,
        low=(0,) * n,
        high=(1,) * n,
        **meaning,
    )


def plain_design(
    method: str,
    shape: tuple[int, int, int],
    function: Activation = IDENTITY,
    detects: bool = False,
    **fields: Any,
) -> Design:
    """A design of no table, from its formats and matrices."""
    kind = {"method": method, "task": "anomaly" if detects else "classify", "activation": function.name}
    encoding = plain_encoding(*shape[::2], detects)
    return Design(
        shape=shape, seed=0, ridge=0, encoding=encoding, **{"table": function.table, **kind, **fields}
    )


def arbitrary_activation(draw: Random, name: ActivationName) -> Activation:
    """A table need not be smooth or monotonic: the core and the proof must follow any."""
    if not Activation(name).needs_table:
        return Activation(name)
    bits = draw.choice((1, 6, 20))
    values = random_ints(draw, -(2**bits), 2**bits, (draw.choice((2, 8, 128)),)).tolist()
    return Activation(name, KnotTable(step_bits=draw.randint(0, 7), fraction_bits=bits, values=values))


def arbitrary_design(
    draw: Random,
    shape: tuple[int, int, int],
    bits: int,
    method: str = "aa",
    lanes: int = 1,
    activation: ActivationName = "identity",
    detects: bool = False,
) -> Design:
    """Random formats of about `bits` bits, and random matrices. A detector has as many outputs as inputs."""
    n, hidden, m = shape = (shape[0], shape[1], shape[0] if detects else shape[2])
    function = arbitrary_activation(draw, activation)
    variables = (ProvenAlgorithm if method == "proven" else PaperAlgorithm).variables(
        function, detects=detects
    )

    def any_format(signed: bool) -> Format:
        integer_bits = draw.randint(-1, min(7, bits - 1))
        return Format(signed, integer_bits, max(bits - integer_bits - draw.choice((0, 0, 1, 5)), 2))

    formats = {name: any_format(draw.random() < 0.85) for name in ("alpha", "b", *variables)}
    formats |= {name: Format(False, 1, bits - draw.randint(1, 2)) for name in "xt"}
    if detects:  # a score that is always at its limit would never be above a threshold
        formats["t"], integer_bits = formats["x"], max(2 * formats["err"].integer_bits - 1, 1)
        formats["score"] = Format(draw.random() < 0.3, integer_bits, draw.choice((bits, 2 * bits)))
    sizes = {"alpha": (n, hidden), "b": (1, hidden), "P": (hidden, hidden), "beta": (hidden, m)}
    fields: dict[str, Any] = {
        name: random_ints(draw, formats[name].minimum, formats[name].maximum, size).tolist()
        for name, size in sizes.items()
    }
    fields["alpha"][0][0] = formats["alpha"].maximum  # so that h is never always zero
    if method == "proven":
        fields["P"] = [[fields["P"][max(i, j)][min(i, j)] for j in range(hidden)] for i in range(hidden)]
        slack = draw.randint(0, formats["P"].maximum // 4 + 1)
        fields |= {"leak_bits": draw.randint(1, 24), "slack": slack, "certificate": NO_CLAIM, "lanes": lanes}
    return plain_design(method, shape, function, detects, formats=formats, intervals={}, **fields)


#: For a proven datapath of which nothing is proven.
NO_CLAIM = Certificate(floor=1, headroom=1, radius=1, norm=1, h_weights=(), q_weights=())


# The small cores on which coverage and mutants are measured. Their formats let every counter fire.


class Subject(NamedTuple):
    """Values in `wide` take two words on the stream, and several DSPs in a product."""

    method: str
    lanes: int
    activation: ActivationName
    detects: bool
    wide: tuple[str, ...] = ()
    hidden: int = 3


# With 3 nodes on 2 lanes, the second lane would hold the same value at both its addresses.
SUBJECTS = {
    "proven, 2 lanes, table": Subject("proven", 2, "tanh", False, ("t", "P", "y"), hidden=5),
    "proven detector, relu": Subject("proven", 1, "relu", True),
    "paper": Subject("aa", 1, "identity", False),
    "paper detector, table": Subject("aa", 1, "tanh", True, ("beta", "score")),
}
_BITS, _WIDE_BITS = 9, 64
_INTEGER_BITS = {"x": 1, "t": 1, "P": 4, "beta": 3}
#: No real activation: z can reach both of its ends, and h has a spike beyond each end of its format.
_TABLE = KnotTable(step_bits=2, fraction_bits=7, values=(-55, -41, -110, -9, 14, 120, 37, 59))


def possible_counters(design: Design) -> list[str]:
    """A design's counters, but for the underflows that cannot occur: of a sum of squares, or of relu."""
    never = {"score.underflow", "h.underflow" if design.activation == "relu" else None}
    return [name for name in stream_layout(design).counters if name not in never]


def subject_design(subject: Subject) -> Design:
    """A small model, whose formats lose integer bits until arbitrary states saturate each both ways."""
    rng, n, hidden, m = np.random.default_rng(0), 3, subject.hidden, 3
    function = Activation(subject.activation)
    function = replace(function, table=_TABLE) if function.needs_table else function
    proven = subject.method == "proven"
    variables = (ProvenAlgorithm if proven else PaperAlgorithm).variables(function, detects=subject.detects)
    formats = {
        name: Format(
            name not in ("x", "t"),
            _INTEGER_BITS.get(name, 3),
            _WIDE_BITS if name in subject.wide else _BITS,
        )
        for name in ("x", "t", "alpha", "b", *variables)
    }
    noise = rng.uniform(-0.1, 0.1, (hidden, hidden))
    values = {
        "alpha": rng.uniform(0.8, 1.3, (n, hidden)) * np.where(np.eye(n, hidden), 2.2, -1.2),
        "b": rng.uniform(-0.5, 0.5, (1, hidden)),
        "P": np.eye(hidden) / 2 + noise + noise.T,
        "beta": rng.uniform(-0.5, 0.5, (hidden, m)),
    }
    fields: dict[str, Any] = {
        name: quantise(value, formats[name].fraction_bits).tolist() for name, value in values.items()
    }
    if proven:
        fields |= {
            "leak_bits": 5,
            "slack": 3 << formats["P"].fraction_bits - _BITS,
            "certificate": NO_CLAIM,
            "lanes": subject.lanes,
        }
    design = plain_design(
        subject.method, (n, hidden, m), function, subject.detects, formats=formats, intervals={}, **fields
    )
    while name := _seldom_saturated(design):
        fmt = design.formats[name]
        design = design.with_formats({name: replace(fmt, integer_bits=fmt.integer_bits - 1)})
    return design


def _seldom_saturated(design: Design) -> str | None:
    """The first variable with a counter that arbitrary states and samples hardly fire."""
    draw, model, (n, hidden, m) = Random(0), fast_model(design), design.shape
    for _ in range(150):
        model.load(
            State(
                *(
                    random_ints(draw, *design.port_range(name), (hidden, size))
                    for name, size in (("P", hidden), ("beta", m))
                )
            )
        )
        x, t = (random_ints(draw, *design.port_range(name), (3, size)) for name, size in (("x", n), ("t", m)))
        model.predict(x)
        model.train(x, t)
    counts: Counter[str] = model.counts
    rare = (name.partition(".") for name in possible_counters(design) if counts[name] < 3)
    return next((name for name, _, kind in rare if kind != "clamped" and name not in ("P", "beta")), None)


class SensorSubject(NamedTuple):
    """Any front end, ahead of a small model whose outputs follow its inputs.

    A `window` of None takes each row alone. Values in `wide` take two words on the stream.
    Any other y and t are coarse, so that ties and the very edge of a margin are common.
    Where the features have a `stretch`, the window is that of the frames of events.
    Without `guards` they are drawn at random. It starts from any `counts`.
    """

    task: TaskName
    features: FeatureSet
    window: Window | None
    channels: int = 1
    word_bits: int = 12
    outputs: int = 3
    wide: tuple[str, ...] = ()
    table_bits: int = 7
    guards: Safeguards | None = None
    counts: tuple[int, ...] = ()


#: Those on which coverage and mutants are measured.
SENSORS = {
    "sensor of classes": SensorSubject("classify", FeatureSet(bands=3), Window(16, 6), table_bits=10),
    "sensor of targets": SensorSubject("regress", FeatureSet(True, True), Window(3, 5), 2, 20, 2, ("x",)),
    "sensor of alarms": SensorSubject(
        "anomaly", FeatureSet(False, True, 2), Window(6, 4), 3, wide=("score", "P")
    ),
}
_HIDDEN, _SENSOR_BITS, _COARSE_BITS, _SENSOR_WIDE_BITS, _WINDOWS = 3, 10, 3, 64, 40
_LOG_BITS = 4


#: The same, with events and the pool.
EVENT_SENSORS = {
    "sensor of words": SensorSubject(
        "classify", FeatureSet(parts=True, kernels=True, keep=14, mel=3, stretch=10), WholeTake(8, 4, True)
    ),
    "sensor of gestures": SensorSubject(
        "regress", FeatureSet(stats=True, kernels=True, keep=4, stretch=17), WholeTake(1, 1, True), 3, 20, 2
    ),
    "sensor of strokes": SensorSubject(
        "anomaly", FeatureSet(raw=True, bands=2, parts=True, keep=5, stretch=4), WholeTake(2, 2, True), 2
    ),
    "sensor of shapes": SensorSubject(
        "classify", FeatureSet(parts=True, kernels=True, keep=8), Window(12, 5), 2
    ),
}


#: The same, with plain front ends, and between them every rule of the field.
RULE_SENSORS = {
    "sensor of readings": SensorSubject(
        "regress",
        FeatureSet(raw=True),
        None,
        2,
        outputs=2,
        guards=Safeguards((2, 3, 2), (2,), 1, (3, 6), follows=True, watch=Watch(stuck=(2, 3), frozen=4)),
        counts=(1, 2, 0, 2, 0, 1, -700),
    ),
    "sensor of states": SensorSubject(
        "classify",
        FeatureSet(stats=True),
        Window(6, 3),
        2,
        outputs=4,
        guards=Safeguards((2, 1, 4, 3), (3,), follows=True, watch=Watch((0, 1), (3, 40), (5, 0))),
        counts=(0, 1, 2, 0, 1, 1, 1, 1, 300),
    ),
    "sensor of wear": SensorSubject(
        "anomaly",
        FeatureSet(stats=True),
        Window(6, 2),
        guards=Safeguards(
            (9,), delay=4, burst=1, excesses=3, room=6, steady=32, watch=Watch((0,), (9,), (5,))
        ),
        counts=(4,),
    ),
}
ALL_SENSORS = SENSORS | EVENT_SENSORS | RULE_SENSORS


def random_events(draw: Random, bands: int) -> SensorSubject:
    """An event design with every kind of feature. Its frames have so many mel bands, or with 0 a mean."""
    frame = draw.choice([8, 12, 16] if bands else [1, 1, 2, 4])
    rows = draw.choice([9, 10, 17, 33])
    features = FeatureSet(rows < 12, True, 0 if bands else 3, True, True, True, 16, bands, 0, rows)
    window = WholeTake(frame, draw.randint(1, frame) if bands else frame, True)
    task, bits = draw.choice(get_args(TaskName)), draw.choice([8, 12, 16, 24])
    return SensorSubject(task, features, window, draw.randint(1 if bands else 2, 2), bits)


def _events(subject: SensorSubject, draw: Random) -> Events | None:
    """With a trigger that the bursts of `made_up_take` set off, and that some of them fill."""
    window, bands = subject.window, subject.features.frame_bands
    if not isinstance(window, WholeTake):
        return None
    events = Events(
        window.length, window.hop, draw.randint(14, 24), silence=3 << _LOG_BITS, rise=2 << _LOG_BITS
    )
    events = replace(events, hang=draw.randint(2, 4), lead=draw.randint(1, 2), least=2)
    if not bands:
        return replace(events, block=2, weights=tuple(draw.randint(1, 9) for _ in range(subject.channels)))
    half = transform_size(window.length) // 2
    edges = (*sorted(draw.sample(range(1, half), bands - 1)), half)
    depth = 12 << _LOG_BITS if subject.task == "classify" else 0
    return replace(events, edges=edges, trim=5 << _LOG_BITS, depth=depth)


def _picks(draft: Stages, draw: Random) -> Picks:
    """Every statistic in turn, and kernels whose bias is near 0."""
    features, length, channels = draft.features, draft.length, draft.channels
    count = features.keep if not features.kernels else features.keep // 2 if features.parts else 0
    statistics = STATISTICS if draft.events else STATISTICS[:-1]
    parts = [
        Part(name, channels, 0, length)
        if name == "duration"
        else Part(name, draw.randrange(channels), *sorted(draw.sample(range(length + 1), 2)))
        for name in sorted((statistics[at % len(statistics)] for at in range(count)), key=STATISTICS.index)
    ]
    kernels = [
        Kernel(
            tuple(sorted(draw.sample(range(channels), draw.randint(1, min(channels, MOST_MIXED))))),
            draw.choice(HEAVY_TAPS),
            draw.randint(1, (length - 1) // (TAPS - 1)),
            at % 2 == 0,
            draw.randint(-40, 40),
        )
        for at in range(features.keep - count)
    ]
    return Picks(
        tuple(parts), tuple(kernels), tuple(draw.randrange(3) for _ in range(channels if kernels else 0))
    )


def subject_front_end(subject: SensorSubject, draw: Random) -> tuple[FrontEnd, Ints]:
    """Its ranges leave some values of each feature outside. Also gives the windows that it has seen."""
    rows, events = subject.window.length if subject.window else 1, _events(subject, draw)
    length = subject.features.stretch or rows
    free = finest_bits(max(length, rows), subject.word_bits)
    free |= dict.fromkeys(("taper", "cosines"), subject.table_bits)
    free |= {"tapered": min(subject.word_bits, free["tapered"]), "log": _LOG_BITS}
    draft = draft_stages(subject.features, length, [1.0] * subject.channels, free, events)
    if subject.features.keep:
        draft = with_picks(draft, _picks(draft, draw))
    lengths = np.array([draw.randint(rows, events.most_rows) if events else rows for _ in range(_WINDOWS)])
    words = np.vstack([made_up(draw, each, subject.channels, subject.word_bits) for each in lengths.tolist()])
    windows = draft.windows(words, lengths.cumsum() - lengths, lengths.cumsum())
    seen = draft.unscaled(windows)
    ranges = np.quantile(seen, [0.3, 0.7], axis=0).astype(int).T
    ranges[-1] = np.quantile(seen[:, -1], [0.45, 0.55])  # far outside, too
    return sized_front_end(draft, ranges.tolist()), windows


def _encoding(subject: SensorSubject, front: FrontEnd) -> Encoding:
    names, count = tuple(f"c{number}" for number in range(subject.channels)), subject.outputs
    targets = tuple(f"t{number}" for number in range(count))
    meanings: dict[TaskName, dict[str, Any]] = {
        "classify": {"labels": targets[:1], "classes": targets},
        "regress": {"labels": targets, "target_low": (0,) * count, "target_high": tuple(range(1, count + 1))},
        "anomaly": {},
    }
    fields = {"window": subject.window, "front_end": front, **meanings[subject.task]}
    return Encoding(columns=names + targets, has_header=True, features=names, low=(), high=(), **fields)


def random_safeguards(design: Design, draw: Random) -> Safeguards:
    """With limits so low that a few dozen samples meet each of them."""
    (n, _, m), front = design.shape, design.encoding.front_end
    kinds = kinds_of(design.task, m)
    watch = Watch(stuck=tuple(draw.choice((0, 3, 5)) for _ in range(n)), frozen=draw.randint(2, 4))
    if front and front.length > 2:
        stages = front.stages
        columns = sorted(draw.sample(range(stages.channels), draw.randint(1, min(stages.channels, 3))))
        railed = tuple(draw.choice((0, front.length, max(front.length - 1, 4))) for _ in columns)
        watch = Watch(tuple(columns), tuple(draw.randint(1, 3) for _ in columns), railed)
    if design.detects:
        return Safeguards(
            (draw.randint(6, 20),),
            follows=draw.random() < 0.2,
            delay=draw.choice((1, 2, 4, 8)),
            heaviest=draw.choice((1, 2)),
            burst=draw.randrange(3),
            excesses=draw.choice((1, 3, 10)),
            room=draw.choice((0, 6, 20)),
            steady=32,
            watch=watch,
        )
    edges = sorted(draw.randint(0, design.port_range("t")[1]) for _ in range(RANGES - 1))
    return Safeguards(
        tuple(draw.randint(1, 4) for _ in range(kinds)),
        tuple(at for at in range(1, kinds) if draw.random() < 0.3),
        target=draw.randrange(m) if design.task == "regress" else 0,
        edges=tuple(edges) if design.task == "regress" else (),
        follows=draw.random() < 0.4,
        watch=watch,
    )


def subject_sensor(subject: SensorSubject, seed: int = 0) -> Sensor:
    """Its margin or threshold lets about half of the windows be learned."""
    rng, (front, windows) = np.random.default_rng(seed), subject_front_end(subject, Random(seed))
    encoding, detects = _encoding(subject, front), subject.task == "anomaly"
    n, m = encoding.shape
    wide = {*subject.wide, "t"} if detects and "x" in subject.wide else set(subject.wide)
    coarse = () if detects else ("y", "t")
    formats = {
        name: Format(
            name not in "xt",
            1 if name in "xt" else 6,
            _SENSOR_WIDE_BITS if name in wide else _COARSE_BITS if name in coarse else _SENSOR_BITS,
        )
        for name in ("x", "t", "alpha", "b", *ProvenAlgorithm.variables(IDENTITY, detects=detects))
    }
    values = {
        "alpha": rng.uniform(-2, 2, (n, _HIDDEN)) / np.sqrt(n),
        "b": rng.uniform(-0.5, 0.5, (1, _HIDDEN)),
        "P": np.eye(_HIDDEN) / 8,
        "beta": rng.uniform(-0.4, 0.6, (_HIDDEN, m)),
    }
    raw: dict[str, Any] = {
        name: quantise(each, formats[name].fraction_bits).tolist() for name, each in values.items()
    }
    fixed: dict[str, Any] = {
        "method": "proven",
        "seed": 0,
        "ridge": 0,
        "leak_bits": 8,
        "slack": 1,
        "intervals": {},
    }
    design = Design(
        task=subject.task,
        shape=(n, _HIDDEN, m),
        encoding=encoding,
        formats=formats,
        certificate=NO_CLAIM,
        **raw,
        **fixed,
    )
    model, (P, beta) = fast_model(design), design.initial_state()
    model.load(State(P // 2, beta[::-1]))
    y = np.sort(model.real(model.predict(GoldenFrontEnd(front, formats["x"].fraction_bits).inputs(windows))))
    design = design.with_fields(safeguards=subject.guards or random_safeguards(design, Random(seed)))
    memory = RuleMemory(None, subject.counts)
    if detects:
        return Sensor(design.with_trained(model.state, float(np.median(y))), memory)
    margin = float(np.median(y[:, -1] - y[:, -2])) if subject.task == "classify" else 0.6
    return Sensor(design.with_trained(model.state, margin=margin), memory)
