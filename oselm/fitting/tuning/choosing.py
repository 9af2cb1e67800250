"""From a table to the design that a search picks, and what a user is told about searching."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from oselm.data.files.kinds import read_sources
from oselm.data.new_samples import Prepared
from oselm.fitting.builder import Built, build, check_limits, hidden_nodes, read
from oselm.fitting.layer import Options, most_rows
from oselm.fitting.tuning.inputs import input_search
from oselm.fitting.tuning.search import MOST_HIDDEN, Limits, Place, Search, with_fewest_lanes
from oselm.fitting.tuning.validation import LEAST_ROWS, try_out, validation_of
from oselm.model.choices import Weights
from oselm.model.design.schema import Design, Shape
from oselm.model.tasks.metrics import METRIC_NAMES
from oselm.options.core import CoreOptions
from oselm.options.declaration import declared, several
from oselm.options.reading import Sources, TableOptions, check_options, path_word
from oselm.store.results import CandidateFields, InputFields, ValidationFields, WindowFields
from oselm.support.errors import DataError, DesignError


class Tuner:
    """A table, read once for each kind of weights, as they scale it differently, and a search on it."""

    def __init__(
        self, data: Sources, options: Options, reading: TableOptions, limits: Limits, progress: bool = False
    ) -> None:
        check_options(reading)
        cells = read_sources(data, options.task, reading, finds_takes=True)
        asked, self._notes = reading.get("window"), list[str]()
        if cells.is_takes:
            reading = {**reading, "window": "take"}
        self.windows: list[WindowFields] = []
        self.inputs: list[InputFields] = []
        if found := input_search(cells, options, reading, limits, progress):
            self.windows, self.inputs, reading = found.windows(), found.fields(), found.reading
            if found.crowded:
                self._notes.append(
                    f"the limits of memory leave out --features {found.crowded[0]}, which may do better"
                )
        if reading.get("window") == "take" != asked:
            self._notes.append(
                "each take is one sample, and a device decides once an event; "
                "to decide on a running signal instead, give --window N"
            )
        self.reading = reading
        table = read(cells, replace(options, weights="learned"), reading)
        self._tables: dict[Weights, Prepared] = {"learned": table}
        if not (table.signal and table.signal.reads_targets):  # random weights would waste what was picked
            self._tables["random"] = read(cells, replace(options, weights="random"), reading)
        (inputs, outputs), rows = table.encoding.shape, len(table.split.initial.x) + len(table.split.online.x)
        check_limits(Shape(inputs, 1, outputs), options)
        if rows < LEAST_ROWS:
            raise DataError(
                f"{table.source} has {rows} rows to train on, and comparing models takes {LEAST_ROWS}; "
                "add rows, or use `oselm design`"
            )
        validations = {
            kind: validation_of(each, options.seed, most_rows(inputs)) for kind, each in self._tables.items()
        }
        self._validation, self.search = validations["learned"], Search(validations, options, limits)

    def build(self, progress: bool) -> tuple[Place, Prepared, Built]:
        """The choice, made as `design` makes it. If its real formats pass a limit, the next choice."""
        search = self.search
        while (place := search.choice()) is not None:
            candidate, table = search.found[place], self._tables[place[0].weights]
            try:
                built = build(table, replace(candidate.options, lanes=1), progress=progress)
            except DesignError as error:
                search.failed[place] = str(error)
                del search.found[place]
                continue
            design, cost = with_fewest_lanes(built.design, search.limits)
            options = replace(candidate.options, lanes=design.lanes)
            search.found[place] = replace(candidate, options=options, cost=cost)
            if not search.limits.exceeded(cost):
                return place, table, replace(built, design=design)
        raise DesignError(self._why_none())

    def _why_none(self) -> str:
        search, limits = self.search, self.search.limits
        if not search.found:
            return f"no candidate could be proven: {search.failed[min(search.failed)]}"
        nearest = min((search.found[place].cost for place in search.ranked()), key=limits.excess)
        needs = limits.exceeded(nearest)
        binding = " and ".join(f"--max-{name} {limits.most[name]}" for name in needs)
        return f"no core keeps to {binding}; the nearest needs " + " and ".join(
            f"--max-{name} {need}" for name, need in needs.items()
        )

    def validation(self) -> ValidationFields:
        """How the candidates were scored."""
        folds = self._validation.folds
        return {
            "metric": next(iter(self.search.found.values())).quality.metric,
            "rows": sum(len(fold.scored.x) for fold in folds),
            "folds": len(folds),
            "in_order": self._validation.in_order,
            "whole": self._validation.whole,
        }

    def candidates(self, chosen: Place) -> list[CandidateFields]:
        """All candidates that have a proof, the best first."""
        search, best = self.search, self.search.best()
        fields: list[CandidateFields] = []
        for place in search.ranked():
            ((weights, activation), hidden), each = place, search.found[place]
            ridge, lanes = each.options.ridge, int(each.options.lanes)
            assert best is not None and ridge is not None
            fields.append(
                {
                    "options": {
                        "weights": weights,
                        "activation": activation,
                        "hidden": hidden,
                        "ridge": ridge,
                        "lanes": lanes,
                    },
                    "score": each.quality.value,
                    "changed": each.changed.value,
                    "noise": each.quality.noise(best.quality),
                    "predicted": each.cost,
                    "exceeds": list(search.limits.exceeded(each.cost)),
                    "chosen": place == chosen,
                }
            )
            if self._validation.tries_memory:
                fields[-1]["options"]["memory"] = each.options.memory
        return fields

    def notes(self, chosen: Place) -> list[str]:
        """What limits the search's verdict."""
        search, notes = self.search, [*self._notes]
        if self._validation.made_up:
            added = "tones, knocks, noise or shifts" if self._tables["learned"].signal else "noise"
            notes.append(
                "no row before the test rows is marked anomalous, so candidates were compared on made-up "
                f"anomalies: normal rows with {added} added"
            )
        if memory := search.found[chosen].options.memory:
            notes.append(
                f"with --memory {memory} this core follows the drift of its data, so let it keep learning; "
                "the test score is that of a core which has stopped"
            )
        own = search.found[chosen]
        if rival := search.frail_rival(chosen):
            notes.append(
                f"a model of {rival.size / own.size:.0%} of this size validates as well, but scores "
                f"{rival.changed.value:.4g} against {own.changed.value:.4g} once the signal changes "
                "a little; for a smaller model lower "
                + ("--max-ram" if "c" in own.cost else "--max-bram18, --max-dsp or --max-lut")
            )
        elif chosen[1] == MOST_HIDDEN:
            notes.append(f"the search ends at {MOST_HIDDEN} nodes; `design` with more may do better still")
        if (leader := search.held_back()) and (best := search.best()):
            needs = " and ".join(
                f"--max-{name} {need}" for name, need in search.limits.exceeded(leader.cost).items()
            )
            notes.append(
                f"the limits cost some score: with {needs}, a candidate has a validation "
                f"{leader.quality.metric} of {leader.quality.value:.4g}, against {best.quality.value:.4g}"
            )
        return notes


def design_command(data: Sources, folder: Path, options: Mapping[str, Any], reading: TableOptions) -> str:
    """Quoted for a POSIX shell."""
    words = ["oselm", "design", *map(path_word, several(data)), "-o", path_word(str(folder))]
    declarations = declared(TableOptions) | declared(CoreOptions)
    for name, given in {**reading, **options}.items():
        words += declarations[name].words(name, given)
    return shlex.join(words)


# Whether `oselm tune` would clearly beat a design with random weights, by one small trial of each

_LEAST_ROWS, _ENOUGH_ROWS, _MOST_HIDDEN = 200, 1000, 32
#: A gain is clear if it is this many standard errors, and this share of what the design gets wrong.
_NOISES, _SHARE_OF_ERROR = 2.5, 0.1
#: In accuracy or AUC it must also be this large.
_LEAST_GAIN = 0.01


def hint_for(table: Prepared, design: Design) -> str | None:
    """The hint in words, or None. Only training rows decide."""
    inputs, hidden, _ = design.shape
    initial = len(table.split.initial.x)
    if design.weights == "learned" or initial + len(table.split.online.x) < _LEAST_ROWS:
        return None
    validation = validation_of(table, design.seed, max(most_rows(inputs) // 10, _LEAST_ROWS), _ENOUGH_ROWS)
    own = Options(
        task=design.task,
        weights="random",
        activation=design.activation,
        hidden=hidden,
        seed=design.seed,
        ridge=design.ridge,
    )
    other = Options(task=design.task, weights="learned", seed=design.seed)
    other.hidden = min(hidden_nodes(other, inputs, initial), _MOST_HIDDEN, initial)
    with threadpool_limits(1):
        plain = try_out(validation, own).quality
        is_share = plain.metric != "rmse"
        if is_share and plain.value > 1 - _LEAST_GAIN:
            return None
        learned = try_out(validation, other).quality
    least = _SHARE_OF_ERROR * plain.error, _NOISES * learned.noise(plain), _LEAST_GAIN if is_share else 0
    if learned.merit - plain.merit <= max(least):
        return None
    return (
        f"`oselm tune` should do better: in a quick trial on training rows"
        f"{' and made-up anomalies' if validation.made_up else ''}, {other.hidden} learned nodes had an "
        f"{METRIC_NAMES[plain.metric]} of {learned.value:.3g}, and these options {plain.value:.3g}"
    )
