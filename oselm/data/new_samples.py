"""From files to the scaled and split samples of a new design."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oselm.data.account import Reading, Uses
from oselm.data.clips import Clips
from oselm.data.columns.inputs import (
    Inputs,
    beyond_words,
    channel_count,
    group_uses,
    marks_of,
    reading_of,
    window_uses,
)
from oselm.data.columns.labels import normal_value
from oselm.data.columns.reader import Names
from oselm.data.columns.scale import with_sizes
from oselm.data.columns.selection import select
from oselm.data.columns.suspects import odd_numbers, outside_ranges
from oselm.data.files.kinds import Data, read_sources
from oselm.data.files.listing import Listing
from oselm.data.later import read_later
from oselm.data.new_encoding import fit_encoding
from oselm.data.new_events import SOUND_RATE, framing
from oselm.data.new_front_end import NewFrontEnd
from oselm.data.signal import Channels, assembled, check_rates, recorded_timing, take_rates, usual_rate
from oselm.data.splits import HeldOut, Sampler, Sampling, Withheld, repeated_rows, tells_time, window_for
from oselm.data.table import MAX_INPUTS, MAX_WINDOW_VALUES, Numbers, Table, listed
from oselm.data.takes import (
    Signal,
    beginnings,
    by_labels,
    labelled_takes,
    longest_file_take,
    rejoined,
    unused_files,
)
from oselm.host.inputs.windows import WholeTake, Window
from oselm.host.program.stages import Stages
from oselm.model.choices import TaskName
from oselm.model.design.encoding import Encoding, Recorded
from oselm.model.tasks.samples import Excerpt, Samples, Split, Takes
from oselm.options.declaration import declared
from oselm.options.reading import (
    USUAL_FRAME_BANDS,
    FileOptions,
    Sources,
    TableOptions,
    check_options,
    feature_set,
)
from oselm.support.errors import DataError

#: The groups are left out in turn, in at most so many turns.
MOST_TURNS = 10
_EXCERPT_WINDOWS, _EXCERPT_TAKES = 32, 12
#: A model of events has so many hidden nodes, unless validation tells otherwise.
USUAL_EVENT_NODES = 32


class Timing(NamedTuple):
    """How the training samples follow one another.

    `order` puts them as they stood in their files. Of windows that are `step` rows apart, some are the first
    of a take, which it `begins`. A take that is marked as a fault usually has `fault_windows`.
    """

    order: Numbers
    begins: NDArray[np.bool_]
    step: int = 1
    fault_windows: int | None = None

    def longest_delay(self) -> int:
        """The windows of the usual take, or a quarter of those of the usual fault if that is less."""
        usual = int(np.median(np.diff(np.flatnonzero(self.begins), append=len(self.begins))))
        return usual if self.fault_windows is None else min(usual, self.fault_windows // 4)


@dataclass(frozen=True)
class Prepared:
    """A table, encoded and split. `reading` tells how, as JSON; `notes` are warnings.

    `rows` counts the samples. If they are windows, `starts` has the first row of each that is trained on,
    and `uncut` the classes whose training rows fill none. Where whole groups or files are to be validated on,
    `units` has that of each training sample. `takes` are those of a labelled signal's training rows.
    """

    source: str
    rows: int
    encoding: Encoding
    split: Split
    reading: Reading
    held_out: HeldOut
    notes: list[str]
    timing: Timing
    withheld: Withheld | None = None
    starts: Numbers | None = None
    uncut: tuple[str, ...] = ()
    units: Numbers | None = None
    test_reading: Reading | None = None
    takes: Takes | None = None
    #: For windows or takes with a front end: what that was made from.
    signal: NewFrontEnd | None = None
    #: Where there are several groups: the table with some of them held out, for each in turn.
    turns: Callable[[], Iterator["GroupTurn"]] | None = None


class GroupTurn(NamedTuple):
    """A table without some groups, and for each of those its rows among the test rows, and its takes."""

    table: Prepared
    rows: dict[str, Numbers]
    takes: dict[str, Takes | None]


def prepare(
    source: Sources | Table | Data,
    task: TaskName,
    rng: np.random.Generator,
    options: TableOptions,
    *,
    fenced: bool = False,
) -> Prepared:
    """Read files or a built-in set for a new design. `rng` shuffles the rows.

    With `fenced`, the ranges of the inputs leave out far outliers.
    """
    check_options(options)
    if isinstance(source, Table):
        source = Data(source)
    data = source if isinstance(source, Data) else read_sources(source, task, options)
    maker = _Maker(data.table, task, rng, options, fenced)
    sampling = maker.sampler.without(np.zeros(0, np.intp)) if data.all_training else maker.sampler.split()
    made = maker.prepared(sampling)
    if data.test is not None:
        made = _with_test(made, data.test, options)
    if not options.get("plain_split"):
        made = _without_copies(made, maker, sampling)
    notes = [*made.notes]
    if maker.sampler.timed and made.held_out["by"] == "time":
        notes.append(
            "the rows follow one another in time, so the last ones are held out; "
            "to draw them at random, give --plain-split"
        )
    turns = maker.turns if len(maker.sampler.group_names) > 1 else None
    return replace(made, notes=[*dict.fromkeys(notes)], turns=turns)


def _without_copies(made: Prepared, maker: "_Maker", sampling: Sampling) -> Prepared:
    """The split with no test row that repeats a training row, where more do than by chance.

    Random rows are drawn again, each with its copies. Other test rows lose those that repeat.
    """
    split, by = made.split, made.held_out["by"]
    kinds = split.test.t.argmax(axis=1) if made.encoding.classes else np.zeros(len(split.test.x), np.intp)
    if split.anomalous is not None:
        kinds = split.anomalous.astype(np.intp)
    if (repeats := repeated_rows(split, kinds)) is None:
        return made
    found = f"{repeats.sum():,} of the {len(repeats):,} test rows repeat training rows"
    if by == "given" and repeats.all():
        raise DataError(f"all {len(repeats):,} test rows repeat training rows; give others, or --plain-split")
    if by == "rows" or (repeats.all() and maker.sampler.rng and not sampling.line):
        x = np.vstack([part.x for part in split.parts.values()])[np.argsort(np.concatenate(sampling.parts))]
        if apart := maker.sampler.apart(np.unique(x, axis=0, return_inverse=True)[1].ravel()):
            made = maker.prepared(apart)
            note = "rows repeat, so each is held out with all its copies; to part those, give --plain-split"
            return replace(made, notes=[*made.notes, note])
    keep = ~repeats | ~np.isin(kinds, kinds[~repeats])
    if keep.all():
        return replace(made, notes=[*made.notes, f"{found}, and their class has no others to be scored on"])
    split = replace(
        split,
        test=split.test.take(np.flatnonzero(keep)),
        anomalous=None if split.anomalous is None else split.anomalous[keep],
        takes=split.takes and split.takes.of_windows(keep),
        begins=None if split.begins is None else np.diff(split.begins.cumsum()[keep], prepend=0) > 0,
    )
    held_out = made.held_out.copy()
    if by in ("time", "given"):
        held_out["count"] = int(keep.sum())
    note = f"{found}, so {(~keep).sum():,} are not scored; to score them, give --plain-split"
    return replace(made, split=split, held_out=held_out, notes=[*made.notes, note])


def _with_test(made: Prepared, sources: Listing | str, options: TableOptions) -> Prepared:
    """The split with the given test files.

    They are read as `oselm run` would, so the design has seen nothing of them.
    """
    settled = "label", "normal", "group", "names"  # which the encoding now holds
    form: Any = {name: options.get(name) for name in declared(FileOptions) if name not in settled}
    test = read_later(sources, made.encoding, form, to_train=True)
    every = math.ceil(len(test) * made.encoding.shape[0] / MAX_WINDOW_VALUES) if made.encoding.window else 1
    x, anomalous = test.inputs[0][::every], None if test.anomalous is None else test.anomalous[::every]
    assert test.targets is not None
    samples = Samples(x, x if made.encoding.task == "anomaly" else test.targets[::every])
    takes = test.takes and test.takes.of_windows(slice(None, None, every))
    begins = None
    if test.begins is not None and made.encoding.task == "anomaly":
        begins = np.diff(test.begins.cumsum()[::every], prepend=0) > 0
    notes = [*made.notes, *test.notes]
    if every > 1:
        notes.append(f"the score is on one in {every:,} of the test windows")
    return replace(
        made,
        rows=made.rows + len(x),
        split=replace(made.split, test=samples, anomalous=anomalous, takes=takes, begins=begins),
        held_out=HeldOut(by="given", count=len(x)),
        notes=notes,
        test_reading=test.reading,
    )


class _Maker:
    """A table's columns and its signal, from which any split of it is made."""

    def __init__(
        self, table: Table, task: TaskName, rng: np.random.Generator, options: TableOptions, fenced: bool
    ) -> None:
        self._task, self._fenced, window = task, fenced, window_for(table, options)
        _check_signal(table, window, options)
        self._columns, chosen = select(table.trimmed(), task, options)
        most, self._rng = MAX_INPUTS // channel_count(chosen.features.values()), rng
        self._wanted = feature_set(options, window, most, detects=task == "anomaly")
        self.chosen, self.table, names = chosen, self._columns.table, chosen.names
        self._meaning: dict[str, Any] = {}
        normal = None
        if task == "anomaly" and names is not None:
            self._meaning["normal"] = normal_value(
                self._columns, chosen.labels[0], names, options.get("normal")
            )
            normal = names.values.index(self._meaning["normal"])
        elif options.get("normal") is not None:
            raise DataError(f"--normal needs a column of {table.source} that marks anomalies; give --label")
        elif names is not None:
            self._meaning["classes"] = names.values
        in_order = task == "anomaly" or bool(options.get("keep_order"))
        is_timed = tells_time(chosen.clock) or (table.is_measured and any(table.rates))
        is_timed = is_timed and not (in_order or window or options.get("plain_split"))
        signal, self._uses = self._signal(window, options.get("rate"), in_order or is_timed)
        take_rows = longest_file_take(signal) if isinstance(window, WholeTake) else None
        signal = rejoined(signal, take_rows)
        self._uses |= {"shuffled": not in_order, **group_uses(chosen.groups)}
        is_named = normal is not None and table.label_from
        faults = (
            tuple(own for own in names.values if own != self._meaning["normal"]) if names and is_named else ()
        )
        self._meaning["recorded"] = Recorded(
            **recorded_timing(self._uses, resampled=bool(options.get("rate"))),
            full_scale=table.full_scale,
            units=dict(table.units) or None,
            group=None if chosen.group_column is None else table.columns[chosen.group_column],
            names=table.names_pattern,
            side_by_side=table.side_by_side or None,
            take_rows=take_rows,
            faults=faults or None,
        )
        self._notes = [*table.notes, *chosen.notes, *self._suspects(normal), *signal.notes]
        if table.is_measured and any(table.rates) and not (window or self._wanted):
            self._notes.append(
                "each row of this signal is taken as a sample; a signal usually needs --window"
            )
        groups = chosen.groups.values if chosen.groups else ()
        self.sampler = Sampler(
            self.table, signal, window, groups, normal, None if in_order else rng, is_timed
        )
        if isinstance(window, WholeTake) and self._wanted:
            rate = self._uses.get("rate")
            if options.get("features") is None and rate and rate >= SOUND_RATE:
                self._wanted = replace(self._wanted, mel=USUAL_FRAME_BANDS)
            frames = partial(framing, self._wanted, options.get("hop"), rate)
            initial = 0 if task == "anomaly" else USUAL_EVENT_NODES
            self.sampler = replace(self.sampler, framing=frames, initial=initial)

    def _signal(self, window: Window | None, rate: float | None, in_order: bool) -> tuple[Signal, Uses]:
        table, chosen = self.table, self.chosen
        labels = (
            chosen.names.codes
            if chosen.names
            else np.column_stack(chosen.targets)
            if chosen.targets
            else None
        )
        features = {table.columns[column]: feature for column, feature in chosen.features.items()}
        channels = Channels(table, features, labels, chosen.groups, chosen.clock)
        if table.sample_files is None and window:
            return assembled(channels, rate and float(rate))
        if table.sample_files is None:
            return channels.in_order(together=False)[0] if in_order else channels.as_written(), {}
        signal = channels.as_written()
        if len(signal.firsts) > np.count_nonzero(table.file_lengths()):
            raise DataError(
                f"a file of {table.source} is one sample, yet has several groups; give another --group"
            )
        signal = by_labels(signal)
        rates = take_rates(table, signal, None)
        if (usual := usual_rate(signal, rates)) is None:
            return signal, {}
        check_rates(
            table, signal, rates, usual, "give --window and --rate HZ, which resamples them all to one"
        )
        return signal, {"rate": usual}

    def _suspects(self, normal: int | None) -> list[str]:
        """Notes on odd numbers. An anomaly may be wild, and so may a spectrum's peak and an instrument's."""
        table, chosen = self.table, self.chosen
        every = {**chosen.features, **dict(zip(chosen.labels, chosen.targets, strict=False))}
        numbers = {column: values for column, values in every.items() if not isinstance(values, Names)}
        notes = outside_ranges(table, numbers, chosen.ranges)
        if table.sample_files or table.is_measured:
            return notes
        rows = (
            chosen.names.codes == normal
            if chosen.names and normal is not None
            else np.ones(len(table.rows), bool)
        )
        observed = {column: values for column, values in numbers.items() if column not in chosen.ranges}
        return odd_numbers(table, observed, rows, chosen.labels) + notes

    def turns(self) -> Iterator[GroupTurn]:
        """The table with each group held out once. One that leaves nothing to train on is passed over."""
        signal, names = self.sampler.signal, self.sampler.group_names
        assert signal.groups is not None
        for first in range(min(len(names), MOST_TURNS)):
            held = np.arange(first, len(names), MOST_TURNS)
            try:
                sampling = self.sampler.without(held)
                table = self.prepared(sampling)
            except DataError:
                continue
            test, line = sampling.parts.test, sampling.line
            own = signal.groups[signal.take_of(sampling.last[test])]
            order = np.argsort(own, kind="stable")
            turn = GroupTurn(table, {}, {})
            for group, rows in zip(
                held.tolist(), np.split(order, own[order].searchsorted(held[1:])), strict=True
            ):
                turn.rows[names[group]] = rows
                turn.takes[names[group]] = line and self._takes(
                    table.encoding, sampling, test[rows], np.asarray(line.signal.groups == group)
                )
            yield turn

    def _t_of(self, encoding: Encoding, labels: NDArray[Any]) -> NDArray[np.float64]:
        """`Encoding.targets` of the signal's labels, among which a detector's are the codes of its marks."""
        normal = self.sampler.normal
        return encoding.targets(labels if normal is None else labels != normal)

    def _takes(
        self, encoding: Encoding, sampling: Sampling, samples: Numbers, among: NDArray[np.bool_]
    ) -> Takes | None:
        """Some of a labelled signal's takes, for a score on these samples of them."""
        if not (sampling.line and sampling.window) or sampling.line.signal.labels is None:
            return None
        starts, t_of = sampling.firsts()[samples], partial(self._t_of, encoding)
        return labelled_takes(sampling.line.signal, sampling.window, starts, t_of, among)

    def _timing(self, sampling: Sampling, training: Numbers, is_followed: bool) -> Timing:
        """Only the windows of a detector are `is_followed` from one to the next."""
        signal, firsts, order = self.sampler.signal, sampling.firsts(), np.argsort(training)
        if not (is_followed and sampling.window):
            return Timing(order, np.arange(len(training)) == 0)
        begins = beginnings(signal, firsts[training])
        steps = np.diff(firsts[training])[~begins[1:]]
        faults = np.setdiff1d(sampling.before, training)
        counts = np.unique(signal.take_of(firsts[faults]), return_counts=True)[1]
        step = int(np.median(steps)) if len(steps) else sampling.window.hop
        return Timing(order, begins, step, int(np.median(counts)) if len(counts) else None)

    def prepared(self, sampling: Sampling) -> Prepared:
        """The samples of one split."""
        table, chosen, signal, normal = self.table, self.chosen, self.sampler.signal, self.sampler.normal
        parts, last, labels = sampling.parts, sampling.last, signal.labels
        if not len(training := np.concatenate(parts[:2])):
            cure = (
                "add rows"
                if normal is None
                else f"add rows marked {self._meaning['normal']!r}, or give another --normal"
            )
            raise DataError(f"too few initial rows: {table.source} has no row to train on; {cure}")
        rng = copy.deepcopy(self._rng).spawn(2)[1]  # the first draws the test groups
        encoding, source, notes = fit_encoding(
            self._columns,
            chosen,
            signal,
            self._task,
            sampling,
            self._meaning,
            self._fenced,
            self._wanted,
            rng,
        )
        if sampling.window:
            notes += unused_files(table, signal, sampling.window)
        ranged = [table.columns[column] for column in chosen.ranges]
        kinds = encoding.scale_targets(labels) if labels is not None and encoding.target_low else labels
        encoding = with_sizes(encoding, signal.features, kinds, sampling.training, ranged)
        uses: Uses = {
            "categorical": {name: len(values) for name, values in encoding.categories.items()},
            "ranges": {table.columns[column]: list(ends) for column, ends in chosen.ranges.items()},
            **self._uses,
            **window_uses(encoding, len(signal.firsts), len(last)),
        }
        uncut: tuple[str, ...] = ()
        x = t = Inputs(encoding, signal.features, sampling.firsts(), last + 1)[:]
        if labels is not None and self._task != "anomaly":
            t = encoding.targets(labels[last])
        if labels is not None and self._task == "classify":
            present = (
                labels[signal.firsts[sampling.training[signal.firsts]]] if sampling.window else labels[:0]
            )
            if uncut := tuple(
                encoding.classes[code] for code in np.setdiff1d(present, labels[last[training]])
            ):
                notes.append(f"no take of {listed(uncut)} fills a training window; give a shorter --window")
        tested = withheld = None
        if labels is not None and normal is not None:
            anomalous = labels[last] != normal
            tested, earlier = anomalous[parts.test], anomalous[sampling.before]
            uses["marks"] = {
                **marks_of(encoding.labels[0], encoding.normal, anomalous),
                "not_trained_on": int(earlier.sum()),
            }
            if len(faults := sampling.before[earlier]):
                units = None if sampling.units is None else sampling.units[faults]
                withheld = Withheld(x[faults], np.cumsum(~earlier)[earlier], units)
        first, then, final = (Samples(own := x[rows], own if t is x else t[rows]) for rows in parts)
        front = encoding.front_end
        excerpt = _excerpt(front.stages, source.clips, t[training]) if front and source else None
        left_out = {table.columns[column]: why for column, why in sorted(chosen.left_out.items())}
        is_followed = encoding.is_cut_from_takes and self._task == "anomaly"
        begins = beginnings(signal, sampling.firsts()[parts.test]) if is_followed else None
        is_test = sampling.line.is_test if sampling.line else np.zeros(0, dtype=bool)
        return Prepared(
            table.source,
            len(last),
            encoding,
            Split(
                first,
                then,
                final,
                tested,
                excerpt,
                self._takes(encoding, sampling, parts.test, is_test),
                begins,
            ),
            reading_of(self._columns, encoding, [*chosen.features.values()], left_out, uses),
            sampling.held_out,
            [*self._notes, *sampling.notes, *notes, *beyond_words(encoding, signal.features)],
            self._timing(sampling, training, is_followed),
            withheld,
            sampling.firsts()[training] if sampling.window else None,
            uncut,
            None if sampling.units is None else sampling.units[training],
            takes=self._takes(encoding, sampling, training, ~is_test),
            signal=source if sampling.window else None,
        )


def _excerpt(stages: Stages, clips: Clips, t: NDArray[np.float64]) -> Excerpt:
    """Of whole takes, some of the shorter half."""
    numbers = np.flatnonzero(clips.lengths <= np.median(clips.lengths))
    numbers = numbers[:: -(-len(numbers) // (_EXCERPT_TAKES if stages.events else _EXCERPT_WINDOWS))]
    lengths = clips.lengths[numbers]
    padded = [np.pad(take, ((0, lengths.max() - len(take)), (0, 0))) for take in clips.takes(numbers)]
    return Excerpt(stages.words(np.array(padded))[0], t[numbers], lengths if stages.events else None)


def _check_signal(table: Table, window: Window | None, options: TableOptions) -> None:
    if options.get("rate") is not None and (window is None or table.sample_files):
        raise DataError("--rate needs --window; give the rows of one")
    if window is None and table.is_measured and any(table.rates) and len(table.rows) > MAX_WINDOW_VALUES:
        raise DataError(
            f"{table.source} is a signal of {len(table.rows):,} rows; "
            "give --window, which cuts it into samples"
        )
