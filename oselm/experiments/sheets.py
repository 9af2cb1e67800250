"""The results as tables, with the paper's figures beside ours. Each is also a CSV file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from oselm.experiments import published
from oselm.experiments.claims import best_hidden
from oselm.experiments.results import Claim, Listed, Studied, is_studied
from oselm.pages.document import Sheet

#: The variable of the proven datapath that plays the part of one of the paper's.
_COUNTERPARTS = {"gamma1": "g", "gamma2": "g", "gamma5": "d", "gamma7": "k", "gamma9": "err"}

_Rows = Iterator[Sequence[Any]]


def intervals(data: Studied) -> _Rows:
    """A variable, its intervals by the paper's and our `sim` and `aa`, its counterpart, and that one's."""
    sim, aa, proven = (method["intervals"] for method in data["methods"].values())
    for name, (their_sim, their_aa) in published.INTERVALS[data["name"]].items():
        other = name if name in proven else _COUNTERPARTS.get(name)
        yield name, their_sim, sim[name], their_aa, aa[name], other, proven.get(other) if other else None


def _data(data: Studied) -> _Rows:
    paper = published.SETS[data["name"]]
    shape = "{{{}, {}, {}}}".format(*paper.shape)
    classes = " ".join(data["classes"])
    yield data["source"], data["rows"], paper.rows, *data["split"].values(), shape, data["label"], classes


def _hidden(data: Studied) -> _Rows:
    for row in data["hidden_search"]:
        yield (
            row["hidden"],
            row["accuracy"],
            row["hidden"] in best_hidden(data),
            row["hidden"] == data["shape"][1],
        )


def _intervals(data: Studied) -> _Rows:
    for name, *four, other, proven in intervals(data):
        yield name, *(end for ends in four for end in ends), other, *(proven or (None, None))


def _by_step(data: Studied) -> _Rows:
    firsts = data["by_step"]["steps"]
    lasts = [step - 1 for step in firsts[1:]] + [data["split"]["online"]]
    for name, (low, high) in data["by_step"]["intervals"].items():
        yield from ((name, *row) for row in zip(firsts, lasts, low, high, strict=True))


def _overflows(data: Studied) -> _Rows:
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


def _area(data: Studied) -> _Rows:
    sim = data["methods"]["sim"]
    for method, ours in data["methods"].items():
        pairs = (ours["bram18"], sim["bram18"]), (ours["stored_bits"], sim["stored_bits"])
        sizes = [(size, size / base if base else None) for size, base in pairs]
        yield method, *sizes[0], *sizes[1], ours["widest_word"], ours["ridge"]


def _multiplications(data: Studied) -> _Rows:
    counted = (data["methods"][method]["multiplications"] for method in ("aa", "proven"))
    yield published.multiplications(*data["shape"]), *counted


def _counterexamples(data: Studied) -> _Rows:
    for each in data["counterexamples"]:
        least = min(each["curves"]["least_eigenvalue"])
        yield each["stream"], each["method"], each["steps"], each["saturated"] or "none", least


_SOURCES = ("Paper's sim", "Our sim", "Paper's aa", "Our aa")
INTERVAL_COLUMNS = ("Variable", *_SOURCES, "In proven", "Proven")
_ENDS = [f"{source} {end}" for source in _SOURCES for end in ("low", "high")]

#: For each table: the rows of one data set, and the columns that follow its title.
_TABLES: dict[str, tuple[Callable[[Studied], _Rows], str]] = {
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


def sheets(sets: Sequence[Listed], claims: Sequence[Claim], suffix: str = "") -> dict[str, Sheet]:
    """By name. A missing set has one empty row in each. `suffix` follows every verdict and title."""
    rows = [[each["claim"], each["verdict"] + suffix, each["rule"], each["found"]] for each in claims]
    made = {"claims": Sheet(("The paper's claim", "Verdict", "Rule", "Found"), rows)}
    for name, (rows_of, header) in _TABLES.items():
        columns = header.split("|")
        rows = [
            [data["title"] + suffix, *row]
            for data in sets
            if name != "counterexamples" or is_studied(data)
            for row in (rows_of(data) if is_studied(data) else [[None] * len(columns)])
        ]
        made[name] = Sheet(("Data", *columns), rows)
    return made
