"""Which jobs a run has, and how their results make up that of each data set."""

import hashlib
from functools import partial
from pathlib import Path

from oselm.dataset.read import BUILT_IN
from oselm.dataset.rows import Prepared
from oselm.experiments import experiments
from oselm.experiments.checkpoints import Checkpoints, Job
from oselm.experiments.datasets import DataSet
from oselm.experiments.experiments import METHODS, Scale
from oselm.experiments.published import SETS
from oselm.flow.results import Result
from oselm.model.counting import costs
from oselm.model.design import Design
from oselm.model.design_file import decode_design
from oselm.support.progress import bar

_PLAYED = [(stream, method) for stream in ("gain-loss", "replay") for method in ("aa", "proven")]


class _Study:
    """The jobs on one data set. The counterexamples use the built-in sets, so that anyone can run them."""

    def __init__(self, name: str, table: Prepared, scale: Scale) -> None:
        self._paper, self._table, self._scale = SETS[name], table, scale
        self._split, self._played = scale.cut(table.split), _PLAYED * (name in BUILT_IN)
        digest = hashlib.sha256(f"{name} {scale} {table.encoding.model_dump_json()}".encode())
        for x, t in table.split.parts.values():
            digest.update(x.tobytes() + t.tobytes())
        self._key = digest.hexdigest()
        self.jobs = 2 + 2 * len(METHODS) + len(self._played)

    def first_jobs(self) -> dict[str, Job]:
        data, paper = (self._table.encoding, self._split), self._paper
        return {
            self._name("size"): partial(experiments.size, *data, paper.shape.hidden, self._scale.sampled),
            self._name("search"): partial(experiments.search_hidden, *data, paper.candidates),
        }

    def later_jobs(self, done: dict[str, Result], work: Path) -> dict[str, Job]:
        designs, scale, split = self._designs(done), self._scale, self._split
        jobs: dict[str, Job] = {}
        for method in METHODS:
            probed = designs["sim+1" if method == "sim" else method]
            jobs[self._name("probe", method)] = partial(experiments.probe, probed, split, scale.probes)
            jobs[self._name("area", method)] = partial(
                experiments.area, designs[method], work if scale.synthesise else None
            )
        for stream, method in self._played:
            steps = scale.replay if stream == "replay" else scale.gain_loss
            jobs[self._name(stream, method)] = partial(
                experiments.play, designs[method], split.online, stream, steps
            )
        return jobs

    def result(self, done: dict[str, Result]) -> Result:
        designs, sized, table = self._designs(done), done[self._name("size")], self._table
        return {
            "source": Path(table.source).name,
            "rows": table.rows,
            "split": {part: len(rows.x) for part, rows in self._split.parts.items()},
            "label": table.encoding.labels[0],
            "classes": list(table.encoding.classes),
            "shape": list(self._paper.shape),
            **done[self._name("search")],
            "definite": sized["definite"],
            "by_step": sized["by_step"],
            "methods": {
                method: _design_fields(designs[method])
                | done[self._name("probe", method)]
                | done[self._name("area", method)]
                for method in METHODS
            },
            "counterexamples": [
                {"stream": stream, "method": method, **done[self._name(stream, method)]}
                for stream, method in self._played
            ],
        }

    def _name(self, *parts: str) -> str:
        return " ".join((self._key, *parts))

    def _designs(self, done: dict[str, Result]) -> dict[str, Design]:
        files = done[self._name("size")]["designs"]
        return {name: decode_design(text.encode(), name) for name, text in files.items()}


def _design_fields(design: Design) -> Result:
    return {
        "ridge": design.ridge,
        "intervals": {name: list(design.intervals[name]) for name in design.variables},
        "widest_word": max(fmt.width for fmt in design.formats.values()),
        "multiplications": sum(cost.multiplications for cost in costs(design).values()),
    }


def run_all(sets: list[DataSet], scale: Scale, work: Path, progress: bool) -> tuple[list[Result], int]:
    """The result of each data set, and the number of jobs that an earlier run in `work` had done."""
    studies = {each.name: _Study(each.name, each.table, scale) for each in sets if each.table}
    largest_first = list(studies.values())[::-1]
    with bar("experiments", sum(study.jobs for study in largest_first), progress) as shown:
        checkpoints = Checkpoints(work, shown.update)
        done = checkpoints.run({k: job for each in largest_first for k, job in each.first_jobs().items()})
        done |= checkpoints.run(
            {k: job for each in largest_first for k, job in each.later_jobs(done, work).items()}
        )
    return [
        {"name": each.name, "title": each.title, "status": each.status}
        | (studies[each.name].result(done) if each.table else {})
        for each in sets
    ], checkpoints.reused
