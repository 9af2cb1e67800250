"""The rules of the field, each stated once, on integers and in constant memory. docs/field.md describes them.

For each sample a device runs any `watch`, which tells whether the sensor has `failed`, and then `decide`. If
the sample is offered for learning, `admit` tells whether it is `wanted`. A routine may take the outputs of
an earlier one, and these inputs:

    x, y, score                  the model's clamped inputs, and its outputs
    label, t                     the true class, or the clamped raw targets
    begins                       whether a window is the first of its take
    commission, commission_rose  the level of that pin, and whether it has risen since the last sample
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Mapping, Sequence

from .alarms import alarm_rule, learning_rule
from .features import Block
from .operations import (
    Constant,
    Element,
    Index,
    Input,
    Lookup,
    Register,
    Routine,
    Span,
    Turn,
    Value,
    choice,
    greatest,
    larger,
    least,
    smaller,
    total,
    within,
)
from .safeguards import MOST_COUNT, MOST_STREAK, Margin, Safeguards, Watch, kinds_of

#: `lean` is a running mean of misses over 2**5 samples, in which 2**12 is all.
_LEAN_HALVINGS, _LEAN_BITS = 5, 12
#: More of it than this is drift. Noise alone misses most targets, but not always to one side.
_DRIFT = {"classify": 1 << 10, "regress": 1 << 11}
_EVERY_SAMPLE = Routine("admit", {"wanted": Constant(True)})


@dataclass(frozen=True)
class Rules:
    """The routines of a `task`, for a model of so many `inputs` and `outputs`, behind any `window`.

    `limits` has the raw bounds of x, and of y and t or of the score. With no `margin` every sample is within
    it, and with no allowances nothing is counted. Unless it `is_safe`, only the margin has a say in learning.
    Windows that are cut from takes are `in_takes`. A detector is far shorter where nothing `commissions` it.
    """

    task: str
    inputs: int
    outputs: int
    limits: Mapping[str, Span]
    guards: Safeguards
    margin: Margin | None = None
    window: Block | None = None
    in_takes: bool = False
    is_safe: bool = True
    commissions: bool = True

    @cached_property
    def counts(self) -> list[Register]:
        """The registers that a state saves as its counts, in their order, whether or not a rule uses them."""
        if self.task == "anomaly":
            return [Register("spent", (0, MOST_COUNT), is_saved=True)]
        kinds = kinds_of(self.task, self.outputs)
        return [
            *(Register(name, (0, MOST_COUNT), kinds, is_saved=True) for name in ("shown", "extra")),
            Register("lean", (~MOST_COUNT, MOST_COUNT), is_saved=True),
        ]

    def counted(self, counts: Sequence[int]) -> dict[str, Any]:
        """The value of each of those registers, from a state's counts. With none, all are 0."""
        left = iter(self.all_counts(counts))
        found: dict[str, Any] = {}
        for each in self.counts:
            found[each.name] = [*itertools.islice(left, each.length)] if each.length else next(left)
        return found

    def all_counts(self, counts: Sequence[int] = ()) -> list[int]:
        """A state's counts, with zeros if it has none."""
        return [*counts] or [0] * sum(each.length or 1 for each in self.counts)

    def misfit(self, counts: Sequence[int]) -> str | None:
        """Why a state's counts are none that these registers can hold, or None."""
        spans = [each.span for each in self.counts for _ in range(each.length or 1)]
        fits = len(counts) in (0, len(spans)) and all(
            low <= own <= high for own, (low, high) in zip(counts, spans)
        )
        return None if fits else "its counts are not those of this design's rules"

    @property
    def routines(self) -> list[Routine]:
        """Those that a device runs for a sample, in order."""
        return [each for each in (self.watch, self.decide, self.admit) if each]

    @property
    def states(self) -> list[Register]:
        """All registers."""
        return [*dict.fromkeys([*(state for each in self.routines for state in each.states), *self.counts])]

    @cached_property
    def watch(self) -> Routine | None:
        """It reads x; or it has a turn for each of some columns of the window, and any turn may fail."""
        watch = self.guards.watch or Watch()
        if watch.columns:
            assert self.window
            return _window_watch(self.window, watch)
        return _input_watch(Input("x", self.limits["x"], self.inputs), watch) if watch.frozen else None

    @property
    def window_watch(self) -> Routine | None:
        """The `watch`, if it reads the window."""
        return self.watch if self.guards.watch and self.guards.watch.columns else None

    @cached_property
    def _failed(self) -> Value:
        return Input("failed") if self.watch else Constant(False)

    @cached_property
    def _alarm(self) -> tuple[Routine, Routine]:
        begins = Input("begins") if self.in_takes else Constant(False)
        scores, spent = self.limits["score"], self.counts[0]
        decide = alarm_rule(scores, self.guards, self._failed, begins, spent if self.commissions else None)
        return decide, learning_rule(self.guards, spent) if self.is_safe else _EVERY_SAMPLE

    @cached_property
    def decide(self) -> Routine:
        """The first class with the greatest output wins. A failed sensor gives the number after the last."""
        if self.task == "anomaly":
            return self._alarm[0]
        if self.task == "regress":
            return Routine("decide", {})
        y, index = self._y, Index(self.outputs)
        best = greatest(y).called("best")
        first = least(
            choice(y.differs(best).called("is_behind"), self.outputs - 1, index).called("candidate")
        )
        rivals = choice(index.differs(first.called("first_best")).called("is_rival"), y, y.span[0]).called(
            "rival"
        )
        lead = best - greatest(rivals).called("second")
        return Routine("decide", {"winner": choice(self._failed, self.outputs, first), "lead": lead})

    @cached_property
    def _y(self) -> Value:
        return Input("y", self.limits["y"], self.outputs)

    @cached_property
    def admit(self) -> Routine:
        """A sample is learned if it is within the margin, and its class or range is not too far ahead."""
        if self.task == "anomaly":
            return self._alarm[1]
        kind, is_close, miss = self._of_class() if self.task == "classify" else self._of_targets()
        if not self.is_safe:
            return Routine("admit", {"wanted": is_close})
        if not self.guards.allowances:
            return Routine("admit", {"wanted": (~self._failed).called("works") & is_close})
        return self._balanced(kind, is_close, miss)

    def _of_class(self) -> tuple[Value, Value, Value]:
        """The class, whether it is wrong or close, and 1 if it is wrong."""
        label = Input("label", (0, self.outputs - 1))
        winner, lead = (Input(name, self.decide.outputs[name].span) for name in ("winner", "lead"))
        is_wrong = label.differs(winner).called("is_wrong")
        is_close: Value = Constant(True)
        if self.margin and self.outputs > 1:
            is_close = is_wrong | (lead < self.margin.limits[0]).called("leads_little")
        return label, is_close.called("is_close"), choice(is_wrong, 1, 0)

    def _of_targets(self) -> tuple[Value, Value, Value]:
        """The range of one target, whether any is missed, and the sign of any miss of that one."""
        guards, t, margin = self.guards, Input("t", self.limits["t"], self.outputs), self.margin
        kind: Value = Constant(0)
        own = Element(t, Constant(guards.target)).called("own_target")
        for edge in guards.edges:
            kind = kind + choice((own < edge).called("is_below"), 0, 1)
        if margin is None:
            return kind.called("own_range"), Constant(True), Constant(0)
        error = ((self._y << margin.y_shift) - (t << margin.t_shift)).called("error")
        miss = abs(error).called("miss")
        limits = [min(each, miss.span[1]) for each in margin.limits]
        is_close = greatest(miss - Lookup("margins", limits, Index(self.outputs))).called("worst_excess") > 0
        own, limit = Element(error, Constant(guards.target)).called("own_error"), limits[guards.target]
        sign = choice((own > limit).called("is_high"), 1, choice((own < -limit).called("is_low"), -1, 0))
        return kind.called("own_range"), is_close.called("is_close"), sign

    def _balanced(self, kind: Value, is_close: Value, miss: Value) -> Routine:
        """`shown` is how far each kind is ahead of the rarest, and a round takes one from each.

        It stops at the allowance. Beyond that, a kind may learn as many `extra` samples, which later rounds
        forgive once it is only half as far ahead. So in the long run each learns its share of the rounds.
        """
        (shown, extra, lean), (ahead, floors, caps) = self.counts, self._standing
        works, cap = (~self._failed).called("works"), Lookup("allowances", self.guards.allowances, kind)
        is_own = (~Index(shown.length).differs(kind).called("is_other")).called("is_own")
        is_level = (Element(ahead, kind).called("own_ahead") < cap).called("is_level")
        has_room = (Element(extra, kind).called("own_extra") < cap).called("has_room")
        is_counted = (works & is_level).called("is_counted")
        is_offered = (works & is_close).called("is_worth_it")
        spends = (is_offered & (~is_level & has_room).called("needs_room")).called("spends")

        counted = choice((is_counted & is_own).called("gains"), larger(ahead, 0) + 1, ahead).called("counted")
        is_missing = greatest(choice(counted.differs(0), 0, 1).called("is_awaited")).called("any_awaited") > 0
        is_round = (works & ~is_missing.called("is_missing")).called("is_round")
        left = choice((is_round & (counted > 0)).called("gives_one"), counted - 1, counted).called("left")
        forgiven = choice(
            (is_round & (counted < (caps + 3 >> 1).called("near")).called("is_near")).called("forgives"),
            larger(extra - 1, 0),
            extra,
        ).called("forgiven")
        updates = {
            extra: choice((spends & is_own).called("is_extra"), smaller(forgiven + 1, MOST_COUNT), forgiven),
            shown: within(left if floors is None else left + floors, 0, MOST_COUNT),
        }
        may = is_level | has_room
        if self.guards.follows:
            moved = lean + ((miss.called("missed") << _LEAN_BITS) - lean >> _LEAN_HALVINGS)
            updates[lean] = choice(works, within(moved.called("leaning"), *lean.span), lean)
            may = may.called("is_allowed") | (abs(lean) > _DRIFT[self.task]).called("drifts")
        return Routine("admit", {"wanted": is_offered & may.called("may_learn")}, updates)

    @cached_property
    def _standing(self) -> tuple[Value, Value | None, Value]:
        """How far each kind is ahead, or -1 if it has yet to come; what `shown` adds; and the caps."""
        shown, guards = self.counts[0], self.guards
        index = Index(shown.length)
        caps = Lookup("allowances", guards.allowances, index)
        if not guards.untrained:
            return shown, None, caps
        floors = Lookup("untrained", [int(at in guards.untrained) for at in range(shown.length)], index)
        return (shown - floors).called("ahead"), floors, caps

    @cached_property
    def waiting(self) -> Routine | None:
        """The vector `awaited` has 1 for each class or range that keeps another from being learned."""
        if self.task == "anomaly" or not (self.is_safe and self.guards.allowances):
            return None
        (ahead, _, caps), extra = self._standing, self.counts[1]
        is_halted = greatest(choice(smaller(ahead, extra) < caps, 0, 1)).called("any_halted") > 0
        return Routine(
            "waiting", {"awaited": choice(is_halted.called("is_halted") & ~ahead.differs(0), 1, 0)}
        )


def _window_watch(window: Block, watch: Watch) -> Routine:
    turn = Turn(len(watch.columns)).called("watched")
    words = window.column(Lookup("watched_column", watch.columns, turn), "word")
    low, high = least(words).called("lowest"), greatest(words).called("highest")
    failed = ((high - low).called("extent") < Lookup("flat_below", watch.flat, turn)).called("is_flat")
    if any(watch.railed):
        is_between = words.differs(low).called("is_not_lowest") & words.differs(high).called("is_not_highest")
        at_ends = total(choice(is_between.called("is_between"), 0, 1).called("is_at_end")).called("at_ends")
        limits = Lookup("railed_from", [each or window.length + 1 for each in watch.railed], turn)
        failed = failed | (~(at_ends < limits).called("is_free")).called("is_railed")
    return Routine("watch", {"failed": failed}, turns=turn.count)


def _input_watch(x: Value, watch: Watch) -> Routine:
    """An input that drifts out of its range is clamped, and so stands still although its sensor works."""
    last, still = Register("last_x", x.span, x.length), Register("still_rows", (0, MOST_STREAK))
    has_moved = x.differs(last).called("has_moved")
    rows = choice(_any(has_moved, "moved"), 0, smaller(still + 1, watch.frozen)).called("frozen_rows")
    failed = is_frozen = (rows >= watch.frozen).called("is_frozen")
    updates = {still: rows}
    if any(watch.stuck):
        repeats, limits = (
            Register("repeats", (0, MOST_STREAK), x.length),
            Lookup("stuck_from", watch.stuck, Index(x.length)),
        )
        is_inside = ((x > 0).called("is_above_0") & (x < x.span[1]).called("is_below_1")).called("is_inside")
        stays = (is_inside & (~has_moved).called("is_same")).called("stays")
        updates[repeats] = streak = choice(stays, smaller(repeats + 1, limits), 0).called("streak")
        is_stuck = (streak > 0).called("has_repeated") & (~(streak < limits).called("is_short")).called(
            "is_long"
        )
        failed = failed | _any(is_stuck.called("is_stuck"), "stuck")
    if watch.blank:
        is_given = x.differs(Lookup("blank_x", watch.blank, Index(x.length))).called("is_given")
        failed = failed.called("stands_still") | (~_any(is_given, "given")).called("is_blank")
    return Routine("watch", {"failed": failed, "is_frozen": is_frozen}, {**updates, last: x})


def _any(flags: Value, name: str) -> Value:
    """Whether any of a vector's flags is set."""
    return (greatest(choice(flags, 1, 0).called(f"{name}_bit")).called(f"most_{name}") > 0).called(
        f"any_{name}"
    )
