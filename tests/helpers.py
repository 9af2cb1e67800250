"""Designs, data and tools that several tests need."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from oselm.api.builder import build
from oselm.api.options import Options
from oselm.bitwidth.proven.search import definite_start
from oselm.bitwidth.proven.sizing import Sizer
from oselm.dataset.encoding import Encoding
from oselm.dataset.read import read_table
from oselm.model.activation import IDENTITY, Activation, KnotTable
from oselm.model.certificate import Certificate
from oselm.model.design import Design
from oselm.model.exact import Exact, quantise
from oselm.model.formats import Format
from oselm.model.paper import PaperAlgorithm
from oselm.model.proven import ProvenAlgorithm
from oselm.tb.simulators import missing_tool

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("OSELM_DATA", ROOT.parent / "shared" / "data"))
ACTIVATIONS = ("identity", "relu", "sigmoid", "tanh")
PAPER_SHAPES = {
    "iris": (4, 5, 3),
    "digits": (64, 48, 10),
    "letter": (16, 32, 26),
    "credit": (23, 16, 2),
    "drive": (48, 64, 11),
}


def need(simulator):
    """Skip without a simulator, or fail where OSELM_REQUIRE_SIMULATORS is set."""
    if cause := missing_tool(simulator):
        (pytest.fail if os.environ.get("OSELM_REQUIRE_SIMULATORS") else pytest.skip)(cause)
    return simulator


def quickest_to_start():
    return "icarus" if missing_tool("icarus") is None else need("verilator")


def paper_data(name):
    if name in ("iris", "digits"):
        return name
    path = DATA / "paper" / f"{name}.csv.gz"
    if not path.exists():
        pytest.skip(f"{path} is absent: set OSELM_DATA to the folder that holds paper/{path.name}")
    return path


@cache
def paper_design(name, **options):
    built = build(read_table(paper_data(name)), Options(hidden=PAPER_SHAPES[name][1], **options))
    assert built.design.shape == PAPER_SHAPES[name]
    return built


def online_words(built):
    bits = [built.design.formats[name].fraction_bits for name in "xt"]
    return tuple(map(quantise, built.split.online, bits))


def random_ints(draw, low, high, shape):
    """Uniform, with the ends, zero and small values made common."""

    def one():
        small = min(max(draw.randint(low, high) >> draw.randrange((high - low).bit_length() + 1), low), high)
        return draw.choice(
            (low, high, 0, small, small, small, draw.randint(low, high), draw.randint(low, high))
        )

    return np.array([one() for _ in range(int(np.prod(shape)))], dtype=object).reshape(shape)


def random_samples(draw, design, count):
    """Raw x and t, some of it just out of range."""
    n, _, m = design.shape
    return tuple(
        random_ints(draw, -1, design.port_range(name)[1] + 1, (count, size))
        for name, size in (("x", n), ("t", m))
    )


def plain_encoding(n, m, detects):
    features = tuple(f"x{number}" for number in range(n))
    meaning = {} if detects else {"labels": ("label",), "classes": tuple(map(str, range(m)))}
    return Encoding(
        columns=(*features, "label"), has_header=True, features=features, low=[0] * n, high=[1] * n, **meaning
    )


def arbitrary_activation(draw, name):
    """A table need not be smooth or monotonic: the core and the proof must follow any."""
    if not Activation(name).needs_table:
        return Activation(name)
    bits = draw.choice((1, 6, 20))
    values = random_ints(draw, -(2**bits), 2**bits, (draw.choice((2, 8, 128)),)).tolist()
    return Activation(name, KnotTable(step_bits=draw.randint(0, 7), fraction_bits=bits, values=values))


def arbitrary_design(draw, shape, bits, method="aa", lanes=1, activation="identity", detects=False):
    """Formats of about `bits` bits that no analysis chose, so that values round and saturate."""
    n, hidden, m = shape = (*shape[:2], shape[0] if detects else shape[2])
    function = arbitrary_activation(draw, activation)
    variables = (ProvenAlgorithm if method == "proven" else PaperAlgorithm).variables(
        function, detects=detects
    )

    def any_format(signed):
        integer_bits = draw.randint(-1, min(7, bits - 1))
        return Format(signed, integer_bits, max(bits - integer_bits - draw.choice((0, 0, 1, 5)), 2))

    formats = {name: any_format(draw.random() < 0.85) for name in ("alpha", "b", *variables)}
    formats |= {name: Format(False, 1, bits - draw.randint(1, 2)) for name in "xt"}
    if detects:  # a score that is always at its limit would never be above a threshold
        formats["t"], error = formats["x"], formats["err"]
        formats["score"] = Format(
            draw.random() < 0.3, max(2 * error.integer_bits - 1, 1), draw.choice((bits, 2 * bits))
        )
    sizes = {"alpha": (n, hidden), "b": (1, hidden), "P": (hidden, hidden), "beta": (hidden, m)}
    matrices = {
        name: random_ints(draw, formats[name].minimum, formats[name].maximum, size).tolist()
        for name, size in sizes.items()
    }
    matrices["alpha"][0][0] = formats["alpha"].maximum  # so that h is never always zero
    if method == "proven":
        claim = Certificate(floor=1, headroom=1, radius=1, norm=1, h_weights=(), q_weights=())
        slack = draw.randint(0, formats["P"].maximum // 4 + 1)
        matrices |= {"leak_bits": draw.randint(1, 24), "slack": slack, "certificate": claim, "lanes": lanes}
    return plain_design(method, shape, function, detects, formats=formats, intervals={}, **matrices)


def plain_design(method, shape, function=IDENTITY, detects=False, **fields):
    kind = {
        "task": "anomaly" if detects else "classify",
        "activation": function.name,
        "table": function.table,
    }
    encoding = plain_encoding(*shape[::2], detects)
    return Design(method=method, shape=shape, seed=0, ridge=0, encoding=encoding, **kind | fields)


def small_proven_design(rng, function=IDENTITY, detects=False):
    """Coarse formats and a strong leak, so that streams come near the bounds."""
    while True:
        n, hidden, m = map(int, rng.integers(1, 5, 3))
        m = n if detects else m
        alpha, b = (Exact.nearest(rng.uniform(-1, 1, (rows, hidden)), 5) for rows in (n, 1))
        if not alpha.raw.any():
            continue
        rows = rng.random((8, n)), rng.random((8, m))
        start = definite_start(alpha.floats(), b.floats(), *rows, 10 ** rng.uniform(-2, 0.5), function)
        names = ["x", "t", "h", "err", "score" if detects else "y", "beta", *["z"] * (not function.is_linear)]
        bits = {name: int(rng.integers(2, 9)) for name in names}
        bits |= {"P": int(rng.integers(6, 20)), "t": bits["x" if detects else "t"]}
        if fields := Sizer(alpha, b, start, function).size(bits, int(rng.integers(1, 9)), None):
            return plain_design("proven", (n, hidden, m), function, detects, **fields)


def write_csv(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def blobs(rng, rows=100, classes=("a", "b")):
    """A header, then rows of three features that tell the classes apart."""
    labels = np.arange(rows) % len(classes)
    values = (rng.normal(size=(rows, 3)) + 6 * np.eye(3)[labels]).round(3).tolist()
    return [["u", "v", "w", "kind"], *([*row, classes[k]] for row, k in zip(values, labels, strict=True))]
