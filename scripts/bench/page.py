"""The targets of `make bench`, and the page that it writes."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from tabulate import tabulate

from oselm.targets.known import DEFAULT_TARGET
from scripts.bench.measuring import BATCH, Measured

BASELINE, ONE_LANE, EIGHT_LANES, MOST_LANES = "paper", "1", "8", "max"
FOUR_LANES, LEAN = "4", ", lean"
#: The cores that are routed, and the clock that each must reach with every seed.
LEAST_MHZ = {("Iris", ONE_LANE): 110, ("Digits", ONE_LANE): 110, ("Digits", FOUR_LANES): 100}
_MOST_LUTS = {ONE_LANE: 3600, ONE_LANE + LEAN: 2800, MOST_LANES + LEAN: 25_000}

#: By shape, and then by one of the roles above.
Figures: TypeAlias = dict[str, dict[str, Measured]]

_PAGE = """\
# Benchmark

`make bench` writes this page. Cycles are measured on the Verilog. Sizes and logic delays are estimates by
{tool}, with no placing or routing. [Results](results.md#speed-and-size) gives the method, and the
[glossary](glossary.md) explains the terms.

## Speed

Cycles per sample in a batch of {batch}, and for a packet of one sample. Input and output are included.

{speed}

## Size

The {chip} has {budget.bram18} BRAM18, {budget.dsp} DSP, {budget.lut:,} LUT and {budget.ff:,} FF. \
Where `oselm design` predicts another
count of BRAM18 or DSP, that stands in brackets. It predicts {luts} times the LUTs and {ffs} times the FFs.

{size}

## Routed clock

`oselm route` on a Lattice ECP5 of speed grade 6, which is slower than the {chip}, with seeds 1 to 3.
The times are per sample of the batch above, at the lowest of the three clocks.

{routed}

## Targets

{targets}
"""


def targets(figures: Figures) -> list[tuple[str, bool]]:
    """Each target, and whether it is met on the shapes that were measured."""

    def having(role: str) -> list[Measured]:
        return [cores[role] for cores in figures.values() if role in cores]

    every = [core for cores in figures.values() for core in cores.values()]
    named = {shape.partition(" ")[0]: cores for shape, cores in figures.items()}
    digits = named["Digits"][MOST_LANES]
    sizes = [
        (f"Digits with lanes {role} takes at most {most:,} LUTs", named["Digits"][role].used.lut <= most)
        for role, most in _MOST_LUTS.items()
    ]
    clocks = [
        (f"{name} with lanes {role} routes at {least} MHz or more", _clock(named[name][role]) >= least)
        for (name, role), least in LEAST_MHZ.items()
    ]
    memory = [
        cores[ONE_LANE].used.bram18
        <= cores[BASELINE].used.bram18 * (0.6 if shape.startswith(("Digits", "Drive")) else 1)
        for shape, cores in figures.items()
        if BASELINE in cores
    ]
    counts = [pair for core in every for pair in zip(core.predicted[:2], core.used[:2], strict=True)]
    return [
        ("Digits with `--lanes max` trains in at most 440 cycles", digits.per_sample[0] <= 440),
        ("It predicts in at most 200", digits.per_sample[1] <= 200),
        ("Its longest logic path is at most 6 ns", digits.logic_ns <= 6),
        ("Lean, it trains in at most 132 cycles", named["Digits"][MOST_LANES + LEAN].per_sample[0] <= 132),
        *sizes,
        *clocks,
        (
            "Every `--lanes max` core fits, and leaves a fifth of the BRAM18, LUTs and FFs",
            not any(core.used.beyond(DEFAULT_TARGET.room) for core in having(MOST_LANES)),
        ),
        (
            "One lane needs no more BRAM18 than the paper's core, and 0.6 times on Digits and Drive",
            all(memory),
        ),
        (
            "Every core with 8 lanes, or Ñ if fewer, fits",
            not any(core.used.beyond(DEFAULT_TARGET.budget) for core in having(EIGHT_LANES)),
        ),
        ("Predicted cycles equal the measured", all(core.cycles == core.predicted_cycles for core in every)),
        ("Predicted BRAM18 and DSP are within 10%", all(abs(a - b) <= b / 10 for a, b in counts)),
        (
            "Predicted LUTs are 1 to 1.24 times those used",
            all(1 <= c.predicted.lut / c.used.lut <= 1.24 for c in every),
        ),
        (
            "Predicted FFs are 0.96 to 1.24 times those used",
            all(0.96 <= c.predicted.ff / c.used.ff <= 1.24 for c in every),
        ),
    ]


def _clock(core: Measured) -> float:
    return min(each.fmax_mhz for each in core.routed)


def _routed_row(shape: str, core: Measured) -> list[object]:
    clocks = ", ".join(f"{each.fmax_mhz:.1f}" for each in core.routed)
    times = (f"{cycles / BATCH / _clock(core):.2f}" for cycles in core.cycles[:2])
    return [shape, core.routed[0].device, core.lanes, clocks, *times]


def page(figures: Figures) -> str:
    """The figures as Markdown."""
    speed, size, every = [], [], []
    for shape, cores in figures.items():
        # One core can have two roles, and then gets the name of the last.
        named = {id(core): (role, core) for role, core in cores.items()}
        for number, (role, core) in enumerate(named.values()):
            lanes = f"{core.lanes} (max)" if role.startswith(MOST_LANES) else core.lanes
            kind = "lean" if role.endswith(LEAN) else "proven"
            names = "" if number else shape, *(("paper", "") if role == BASELINE else (kind, lanes))
            gain = f"{cores[BASELINE].cycles[0] / core.cycles[0]:.1f}" if BASELINE in cores else ""
            speed.append([*names, *core.per_sample[:2], gain, *core.per_sample[2:]])
            blocks = (
                f"{a}" if a == b else f"{a} ({b})"
                for a, b in zip(core.used[:2], core.predicted, strict=False)
            )
            size.append([*names, core.stored_bits, *blocks, *core.used[2:], f"{core.logic_ns:.2f}"])
            every.append(core)
    routed = [
        _routed_row(shape, core) for shape, cores in figures.items() for core in cores.values() if core.routed
    ]
    heads = "Data {n, Ñ, m}", "Core", "Lanes"
    return _PAGE.format(
        tool=every[0].tool,
        batch=BATCH,
        budget=DEFAULT_TARGET.budget,
        chip=DEFAULT_TARGET.chip,
        luts=_span([core.predicted.lut / core.used.lut for core in every]),
        ffs=_span([core.predicted.ff / core.used.ff for core in every]),
        speed=_table(speed, (*heads, "Train", "Predict", "Training speed-up", "Train one", "Predict one")),
        size=_table(size, (*heads, "Stored bits", "BRAM18", "DSP", "LUT", "FF", "Logic ns")),
        routed=_table(routed, (heads[0], "Device", "Lanes", "MHz by seed", "Train (µs)", "Predict (µs)")),
        targets=_table(
            ((text, "met" if met else "MISSED") for text, met in targets(figures)), ("Target", "")
        ),
    )


def _span(ratios: Sequence[float]) -> str:
    return f"{min(ratios):.2f} to {max(ratios):.2f}"


def _table(rows: Iterable[Sequence[object]], heads: Sequence[str]) -> str:
    cells = [[f"{cell:,}" if isinstance(cell, int) else cell for cell in row] for row in rows]
    alignment = ["left" if column < 2 else "right" for column in range(len(heads))]
    return tabulate(cells, heads, "pipe", disable_numparse=True, colalign=alignment)
