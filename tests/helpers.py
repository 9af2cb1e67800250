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
from oselm.model.certificate import Certificate
from oselm.model.design import Design
from oselm.model.exact import Exact, quantise
from oselm.model.formats import Format
from oselm.model.paper import PaperAlgorithm
from oselm.model.proven import ProvenAlgorithm
from oselm.tb.simulators import missing_tool

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("OSELM_DATA", ROOT.parent / "shared" / "data"))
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


def plain_encoding(n, m):
    features = tuple(f"x{number}" for number in range(n))
    return Encoding(
        columns=(*features, "label"),
        has_header=True,
        features=features,
        low=[0] * n,
        high=[1] * n,
        labels=("label",),
        classes=tuple(map(str, range(m))),
    )


def arbitrary_design(draw, shape, bits, method="aa", lanes=1):
    """Formats of about `bits` bits that no analysis chose, so that values round and saturate."""
    n, hidden, m = shape

    variables = (ProvenAlgorithm if method == "proven" else PaperAlgorithm).variables

    def any_format(signed):
        integer_bits = draw.randint(-1, min(7, bits - 1))
        return Format(signed, integer_bits, max(bits - integer_bits - draw.choice((0, 0, 1, 5)), 2))

    formats = {name: any_format(draw.random() < 0.85) for name in ("alpha", "b", *variables)}
    formats |= {name: Format(False, 1, bits - draw.randint(1, 2)) for name in "xt"}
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
    return plain_design(method, shape, formats=formats, intervals={}, **matrices)


def plain_design(method, shape, **fields):
    return Design(method=method, shape=shape, seed=0, ridge=0, encoding=plain_encoding(*shape[::2]), **fields)


def small_proven_design(rng):
    """Coarse formats and a strong leak, so that streams come near the bounds."""
    while True:
        n, hidden, m = map(int, rng.integers(1, 5, 3))
        alpha, b = (Exact.nearest(rng.uniform(-1, 1, (rows, hidden)), 5) for rows in (n, 1))
        if not alpha.raw.any():
            continue
        rows = rng.random((8, n)), rng.random((8, m))
        start = definite_start(alpha.floats(), b.floats(), *rows, 10 ** rng.uniform(-2, 0.5))
        bits = {name: int(rng.integers(2, 9)) for name in ("x", "t", "h", "err", "y", "beta")}
        bits["P"] = int(rng.integers(6, 20))
        if fields := Sizer(alpha, b, start).size(bits, int(rng.integers(1, 9)), None):
            return plain_design("proven", (n, hidden, m), **fields)


def write_csv(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def blobs(rng, rows=100, classes=("a", "b")):
    """A header, then rows of three features that tell the classes apart."""
    labels = np.arange(rows) % len(classes)
    values = (rng.normal(size=(rows, 3)) + 6 * np.eye(3)[labels]).round(3).tolist()
    return [["u", "v", "w", "kind"], *([*row, classes[k]] for row, k in zip(values, labels, strict=True))]
