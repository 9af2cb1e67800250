"""`make bench`: design, simulate, synthesise and route both datapaths, and write the page of figures."""

import sys
from collections.abc import Iterator
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from oselm.costs.prediction import with_most_lanes
from oselm.dataset.formats.any_format import read_table
from oselm.dataset.tables.table import Table
from oselm.fitting.builder import build
from oselm.fitting.options import Options
from oselm.model.design.schema import Design
from oselm.options.reading import BUILT_IN
from scripts.bench.measuring import measure
from scripts.bench.page import (
    BASELINE,
    EIGHT_LANES,
    FOUR_LANES,
    LEAN,
    LEAST_MHZ,
    MOST_LANES,
    ONE_LANE,
    Figures,
    page,
    targets,
)
from scripts.bench.synthetic import synthetic_table

#: The paper's data sets, with their hidden nodes.
_PAPER = {**BUILT_IN, "letter": 32, "credit": 16, "drive": 64}
#: The second is only there to show that it fits.
_SYNTHETIC = (6, 64, 3), (512, 64, 512)


def _tables(data: Path) -> Iterator[tuple[str, Table, int]]:
    for name, hidden in _PAPER.items():
        path = data / "paper" / f"{name}.csv.gz"
        if name in BUILT_IN or path.exists():
            yield name.title(), read_table(name if name in BUILT_IN else path), hidden
        else:
            print(f"NOT MEASURED: {path} is absent; set OSELM_DATA to the folder that holds paper/")
    for n, hidden, m in _SYNTHETIC:
        yield "Synthetic", synthetic_table(n, m), hidden


def _cores(name: str, table: Table, proven: Design) -> dict[str, Design]:
    hidden = proven.size.hidden
    eight = proven.with_fields(lanes=min(8, hidden))
    if proven.shape == _SYNTHETIC[-1]:
        return {EIGHT_LANES: eight}
    baseline = build(table, Options(method="sim", hidden=hidden, ridge=proven.ridge)).design
    cores = {BASELINE: baseline, ONE_LANE: proven}
    if name == "Digits":
        cores[FOUR_LANES] = proven.with_fields(lanes=4)
    cores |= {EIGHT_LANES: eight, MOST_LANES: with_most_lanes(proven)}
    if name == "Digits":
        lean = proven.with_fields(lean=True)
        cores |= {ONE_LANE + LEAN: lean, MOST_LANES + LEAN: with_most_lanes(lean)}
    return cores


def main(data: Path, work: Path, published: Path) -> int:
    """Returns 1 if a target is missed. `published` is replaced only if no data set is absent."""
    cores, jobs = {}, {}
    for name, table, hidden in _tables(data):
        built = build(table, Options(hidden=hidden))
        n, _, m = built.design.shape
        for role, design in _cores(name, table, built.design).items():
            folder = work / f"{name.lower()}-{n}-{design.method}-{design.lanes}{'-lean' * bool(design.lean)}"
            cores[f"{name} {{{n}, {hidden}, {m}}}", role] = folder
            jobs[folder] = delayed(measure)(
                design, built.split.online, folder, route=(name, role) in LEAST_MHZ
            )
    results = Parallel(n_jobs=-1, return_as="generator")(jobs.values())
    measured = dict(zip(jobs, tqdm(results, "cores", len(jobs)), strict=True))
    figures: Figures = {}
    for (shape, role), folder in cores.items():
        figures.setdefault(shape, {})[role] = measured[folder]
    text = page(figures)
    print(text)
    complete = len(figures) == len(_PAPER) + len(_SYNTHETIC)
    (published if complete else work / published.name).write_text(text, encoding="utf-8")
    return int(not all(met for _, met in targets(figures)))


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
