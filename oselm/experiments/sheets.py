"""The results as tables, with the paper's figures beside ours. Each is also a CSV file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from oselm.experiments import published
from oselm.experiments.claims import best_hidden
from oselm.flow.results import Result
from oselm.pages.document import Sheet

#: The variable of the proven datapath that plays the part of one of the paper's.
_COUNTERPARTS = {"gamma1": "g", "gamma2": "g", "gamma5": "d", "gamma7": "k", "gamma9": "err"}

_Rows = Iterator[Sequence[Any]]


def intervals(data: Result) -> _Rows:
    """A variable, its intervals by the paper's and our `sim` and `aa`, its counterpart, and that one's."""
    sim, aa, proven = (method["intervals"] for method in data["methods"].values())
    for name, (their_sim, their_aa) in published.INTERVALS[data["name"]].items():
        other = name if name in proven else _COUNTERPARTS.get(name)
        yield name, their_sim, sim[name], their_aa, aa[name], other, proven.get(other)


def _data(data: Result) -> _Rows:
    paper = published.SETS[data["name"]]
    shape = "{{{}, {}, {}}}".format(*paper.shape)
    classes = " ".join(data["classes"])
    yield data["source"], data["rows"], paper.rows, *data["split"].values(), shape, data["label"], classes


def _hidden(data: Result) -> _Rows:
    for row in data["hidden_search"]:
        yield (
            row["hidden"],
            row["accuracy"],
            row["hidden"] in best_hidden(data),
            row["hidden"] == data["shape"][1],
        )


def _intervals(data: Result) -> _Rows:
    for name, *four, other, proven in intervals(data):
        yield name, *(end for ends in four for end in ends), other, *(proven or (None, None))


def _by_step(data: Result) -> _Rows:
    firsts = data["by_step"]["steps"]
    lasts = [step - 1 for step in firsts[1:]] + [data["split"]["online"]]
    for name, (low, high) in data["by_step"]["intervals"].items():
        yield from ((name, *row) for row in zip(firsts, lasts, low, high, strict=True))


def _overflows(data: Result) -> _Rows:
    paper = published.SETS[data["name"]]
    for method, ours in data["methods"].items():
        count, theirs = ours["saturations"], paper.saturations * (method == "sim")
        beside = paper.operations, theirs, 100 * theirs / paper.operations
        where = ", ".join(
            f"{name} {each:,}" for name, each in ours["counters"].items() if "clamped" not in name
        )
        yield (
            *(method, ours["operations"], count, 100 * count / ours["operations"]),
            *([None] * 3 if method == "proven" else beside),
            *(ours["accuracy"], ours["first_saturation"], where),
        )


def _area(data: Result) -> _Rows:
    sim = data["methods"]["sim"]
    for method, ours in data["methods"].items():
        sizes = [(ours[key], ours[key] / sim[key] if sim[key] else None) for key in ("bram18", "stored_bits")]
        yield method, *sizes[0], *sizes[1], ours["widest_word"], ours["ridge"]


def _multiplications(data: Result) -> _Rows:
    counted = (data["methods"][method]["multiplications"] for method in ("aa", "proven"))
    yield published.multiplications(*data["shape"]), *counted


def _counterexamples(data: Result) -> _Rows:
    for each in data["counterexamples"]:
        least = min(each["curves"]["least_eigenvalue"])
        yield each["stream"], each["method"], each["steps"], each["saturated"] or "none", least


_SOURCES = ("Paper's sim", "Our sim", "Paper's aa", "Our aa")
INTERVAL_COLUMNS = ("Variable", *_SOURCES, "In proven", "Proven")
_ENDS = [f"{source} {end}" for source in _SOURCES for end in ("low", "high")]

#: For each table: the rows of one data set, and the columns that follow its title.
_TABLES: dict[str, tuple[Callable[[Result], _Rows], str]] = {
    "data": (_data, "Source|Rows|Paper's rows|Initial|Online|Test|Shape|Label|Classes"),
    "hidden": (_hidden, "Hidden nodes|Test accuracy|Best|Paper's choice"),
    "intervals": (_intervals, f"Variable|{'|'.join(_ENDS)}|In proven|Proven low|Proven high"),
    "steps": (_by_step, "Variable|First step|Last step|Low|High"),
    "overflows": (
        _overflows,
        "Method|Operations|Saturations|Rate (%)|Paper's operations|Paper's saturations|Paper's rate (%)|"
        "Test accuracy|First at step|Counters",
    ),
    "area": (_area, "Method|BRAM18|BRAM18 over sim|Stored bits|Bits over sim|Widest word|Ridge"),
    "multiplications": (
        _multiplications,
        "Paper's formula|Counted in the paper's datapath|Counted in proven",
    ),
    "counterexamples": (_counterexamples, "Stream|Method|Steps|Saturation|Least eigenvalue of P"),
}


def sheets(sets: Sequence[Result], claims: Sequence[Result], suffix: str = "") -> dict[str, Sheet]:
    """By name. A missing set has one empty row in each. `suffix` follows every verdict and title."""
    rows = [[each["claim"], each["verdict"] + suffix, each["rule"], each["found"]] for each in claims]
    made = {"claims": Sheet(("The paper's claim", "Verdict", "Rule", "Found"), rows)}
    for name, (rows_of, header) in _TABLES.items():
        columns = header.split("|")
        rows = [
            [data["title"] + suffix, *row]
            for data in sets
            if name != "counterexamples" or data["status"] != "missing"
            for row in ([[None] * len(columns)] if data["status"] == "missing" else rows_of(data))
        ]
        made[name] = Sheet(("Data", *columns), rows)
    return made
