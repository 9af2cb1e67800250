"""Which candidates are tried, and which one wins. docs/models.md describes the rules."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from oselm.bitwidth.proven.accuracy import Training, slack_for
from oselm.costs import Cost, beyond, front_end_blocks, front_end_ram, lane_counts, prediction, size_of
from oselm.data.new_samples import USUAL_EVENT_NODES
from oselm.fitting.builder import size_proven
from oselm.fitting.layer import Layer, Options
from oselm.fitting.tuning.evidence import SURE
from oselm.fitting.tuning.validation import Fold, Validation, try_out
from oselm.model.algorithms.updates import State
from oselm.model.choices import C_TARGET, ActivationName, Weights
from oselm.model.design.schema import Design
from oselm.model.engines.floating import initialise
from oselm.model.features.front_end import FrontEnd
from oselm.model.numbers import Floats
from oselm.model.tasks.metrics import Quality
from oselm.support.errors import DesignError
from oselm.support.workers import bar, in_parallel
from oselm.targets.target import Target

_SMALL_MODEL_BYTES = 2048


@dataclass(frozen=True)
class Limits:
    """What a tuned core may take.

    `most` has `dsp`, `lut`, `bram18` and the `cycles` of a training step; or for C, `ram` and `flash`.
    """

    most: dict[str, int | None]
    target: Target

    @classmethod
    def of(
        cls, dsp: int | None, lut: int | None, bram18: int | None, cycles: int | None, options: Options
    ) -> Self:
        """The limits that the options give.

        A size that is left out is the board's, with room for its link.
        """
        sizes, target = {"dsp": dsp, "lut": lut, "bram18": bram18}, options.board
        if options.target == C_TARGET:
            for name in (name for name, most in (sizes | {"cycles": cycles}).items() if most is not None):
                raise DesignError(
                    f"--max-{name} belongs to an FPGA; with --target c give --max-ram or --max-flash"
                )
            return cls({"ram": options.max_ram, "flash": options.max_flash}, target)
        found = {name: getattr(target.room, name) if most is None else most for name, most in sizes.items()}
        return cls({**found, "cycles": cycles}, target)

    def exceeded(self, cost: Cost) -> dict[str, int]:
        """Each limit that a core passes, and the value that would admit it."""
        if "c" in cost:
            return beyond(cost["c"], **self.most)
        luts = max(cost["lut"], -(-cost["ff"] // self.target.flip_flops_per_lut))
        needs = cost["dsp"], luts, cost["bram18"], cost["cycles_per_train"]
        rows = zip(self.most.items(), needs, strict=True)
        return {name: need for (name, most), need in rows if most is not None and need and need > most}

    def crowds_out_a_model(self, front_end: FrontEnd) -> bool:
        """Whether the windows of a front end would take over half of the block RAM, or of the RAM.

        Events have no shorter form to fall back on, so they only need to leave the RAM of a small model.
        """
        if (blocks := self.most.get("bram18")) is not None:
            return 2 * front_end_blocks(front_end, self.target.ram) > blocks
        own = front_end_ram(front_end)
        return own + (_SMALL_MODEL_BYTES if front_end.events else own) > (self.most["ram"] or math.inf)

    def excess(self, cost: Cost) -> float:
        """How far a core is from keeping to them: 0 if it does."""
        return sum(need / (self.most[name] or 0.5) for name, need in self.exceeded(cost).items())


def with_fewest_lanes(design: Design, limits: Limits) -> tuple[Design, Cost]:
    """The design with the fewest lanes that keep to the limits; if none do, with those that come nearest."""
    tried = []
    for lanes in [1] if design.target == C_TARGET else lane_counts(design.size.hidden):
        candidate = design.with_fields(lanes=lanes)
        tried.append((candidate, prediction(candidate)[0]))
        over = limits.exceeded(tried[-1][1]).keys()
        # More lanes take more DSPs and LUTs. They save cycles, and block RAM once the banks are small.
        if (
            not over
            or (over & {"dsp", "lut"} and "cycles" not in over)
            or limits.excess(tried[-1][1]) > 2 * min(limits.excess(cost) for _, cost in tried)
        ):
            break
    return min(tried, key=lambda each: limits.excess(each[1]))


_MEMORIES = (30, 100, 300, 1000, 3000, 10_000)
#: So many rows are learned in order before those that are scored.
_WARMING_ROWS = 1000
_BLOCK = 32


def best_memory(
    validation: Validation, layers: list[Layer], options: Options, ridge: float
) -> tuple[int | None, Quality]:
    """The `--memory` with which a candidate does best on each row before it learns it, and that quality.

    It is the longest that does as well as any, in floats. None is for no forgetting.
    """
    fitted = validation.folds[-1].fitted
    least = (
        2 * _longest_absence(np.vstack([fitted.t, validation.folds[-1].scored.t]))
        if validation.encoding.classes
        else 0
    )
    memories = [None, *(each for each in reversed(_MEMORIES) if least <= each <= len(fitted.x))]
    by_fold = [
        _outputs(fold, layer, options, ridge, memories)
        for fold, layer in zip(validation.folds, layers, strict=True)
    ]
    found = [validation.quality(list(outputs)) for outputs in zip(*by_fold, strict=True)]
    best = max(found, key=lambda each: each.merit)
    return next(each for each in zip(memories, found, strict=True) if not each[1].trails(best))


def _longest_absence(t: Floats) -> int:
    """Where classes come in runs, a short memory scores well by repeating the last, and knows no other."""
    return max(int(np.diff(np.flatnonzero(own), prepend=-1, append=len(t)).max()) for own in t.T if own.any())


def _outputs(
    fold: Fold, layer: Layer, options: Options, ridge: float, memories: list[int | None]
) -> list[Floats]:
    x, t = (np.vstack(parts) for parts in zip(fold.fitted, fold.scored, strict=True))
    h, fitted = options.function.floats(x @ layer.alpha + layer.b), len(fold.fitted.x)
    first = max(fitted - _WARMING_ROWS, fitted // 4, 1)
    start = initialise(h[:first], t[:first], ridge)
    slacks = [0.0 if memory is None else slack_for(h[:fitted], memory) for memory in memories]
    return [before_learning(start, h[first:], t[first:], slack)[fitted - first :] for slack in slacks]


def before_learning(start: State, h: Floats, t: Floats, slack: float) -> Floats:
    """The outputs of the proven update with no leak, each from just before its row is learned.

    That update is a Kalman filter, so the errors of a block of rows come from one Cholesky factor.
    """
    (P, beta), outputs = start, []
    for first in range(0, len(h), _BLOCK):
        rows, targets = h[first : first + _BLOCK], t[first : first + _BLOCK]
        steps = np.arange(len(rows))
        shared = rows @ P + slack * steps[:, None] * rows
        spread = rows @ P @ rows.T + slack * np.minimum.outer(steps, steps) * (rows @ rows.T)
        factor = np.linalg.cholesky(np.eye(len(rows)) + spread)
        gains, errors = np.split(
            np.linalg.solve(factor, np.hstack([shared, targets - rows @ beta])), [len(P)], axis=1
        )
        outputs.append(targets - factor.diagonal()[:, None] * errors)
        P, beta = P - gains.T @ gains + len(rows) * slack * np.eye(len(P)), beta + gains.T @ errors
    return np.vstack(outputs)


MOST_HIDDEN = 128
#: Below this many nodes a family may only be slow to start, so none is given up for its score.
_LEAST_TO_JUDGE = 32
_REFINEMENTS = 3
#: Twice the DSPs, or on a microcontroller twice the RAM, must buy this share of the error.
_PRICE_OF_DOUBLING = 0.02


class Family(NamedTuple):
    """The candidates that differ only in size."""

    weights: Weights
    activation: ActivationName


#: The slowest first, so that the workers end together. Learned, sigmoid is tanh in another scale.
FAMILIES = (
    *(Family("learned", name) for name in ("tanh", "relu", "identity")),
    *(Family("random", name) for name in ("sigmoid", "relu", "identity")),
)
_USUAL_FAMILY = FAMILIES[0]


@dataclass(frozen=True)
class Candidate:
    """Options with their ridge and lanes, how they did on the validation rows, and their predicted cost."""

    options: Options
    quality: Quality
    changed: Quality
    cost: Cost

    @property
    def size(self) -> float:
        """What "smallest" goes by."""
        return size_of(self.cost, self.options.board)

    def trails(self, other: "Candidate") -> bool:
        """Whether it is worse than another by more than the noise."""
        return self.quality.trails(other.quality)

    def will_do_for(self, other: "Candidate", doubt: float = 0) -> bool:
        """Whether another's lead is within the noise or a `doubt`, or does not pay for its DSPs or RAM."""
        theirs, own = (
            each["c"]["ram"] if "c" in each else max(each["dsp"], 1) for each in (other.cost, self.cost)
        )
        doublings = math.log2(theirs / own)
        loss = other.quality.merit - self.quality.merit
        price = _PRICE_OF_DOUBLING * doublings * other.quality.error
        return loss <= max(self.quality.noise(other.quality), doubt, price)


Place = tuple[Family, int]


def _evaluate(
    validation: Validation, options: Options, limits: Limits, place: Place
) -> tuple[Place, Candidate | str]:
    """A candidate, or why it has no proof."""
    (weights, activation), hidden = place
    options = replace(options, weights=weights, activation=activation, hidden=hidden)
    trial = try_out(validation, options)
    if validation.tries_memory:
        memory, online = best_memory(validation, trial.layers, options, trial.ridge)
        options = replace(options, memory=memory)
        if options.task == "regress":  # classes come in runs, which would flatter every model alike
            trial = trial._replace(quality=online, changed=online)
    options, fitted = replace(options, ridge=trial.ridge), validation.folds[-1].fitted
    rows = Training(options.task, *fitted, min(validation.initial, len(fitted.x) // 2))
    try:
        draft = size_proven(validation.encoding, options, trial.layers[-1], rows, draft=True).design
    except DesignError as error:
        return place, str(error)
    draft, cost = with_fewest_lanes(draft, limits)
    return place, Candidate(replace(options, lanes=draft.lanes), trial.quality, trial.changed, cost)


class Search:
    """`found` holds the candidates so far, and `failed` the reason of each that has no proof."""

    def __init__(self, validations: Mapping[Weights, Validation], options: Options, limits: Limits) -> None:
        self._validations, self._options, self.limits = validations, options, limits
        #: Whether the inputs were picked for the task, which leaves the layer little to find.
        self._is_picked = "random" not in validations
        self.found: dict[Place, Candidate] = {}
        self.failed: dict[Place, str] = {}

    def run(self, progress: bool = False) -> None:
        """Try candidates. What was found before an interrupt stays."""
        with bar("trying candidates", 0, progress) as shown:
            shown.bar_format = "{desc}: {n} [{elapsed}{postfix}]"
            for places in self._rounds():
                jobs = [
                    partial(_evaluate, self._validations[place[0].weights], self._options, self.limits, place)
                    for place in places
                ]
                for place, outcome in in_parallel(jobs, in_order=False):
                    if isinstance(outcome, str):
                        self.failed[place] = outcome
                    else:
                        self.found[place] = outcome
                    if best := self.best():
                        shown.set_postfix_str(f"best {best.quality.metric} {best.quality.value:.4g}", False)
                    shown.update()

    def ranked(self) -> list[Place]:
        """The best first, in an order that does not depend on which worker ended first."""
        return sorted(self.found, key=lambda at: (-self.found[at].quality.merit, self.found[at].size, at))

    def _fitting(self) -> list[Place]:
        return [place for place in self.ranked() if not self.limits.exceeded(self.found[place].cost)]

    def best(self) -> Candidate | None:
        """The candidate with the best score within the limits."""
        return next((self.found[place] for place in self._fitting()), None)

    def choice(self) -> Place | None:
        """The smallest candidate within the limits that will do for the best, and bears a change as well.

        Where the limits already cost score, more nodes are seen to help, so no more is given up for size.
        """
        if self.held_back():
            return self._close()[0]
        return min(self._close(), key=lambda place: self.found[place].size, default=None)

    def held_back(self) -> Candidate | None:
        """The best of all, if it is beyond the limits and the best within them trails it."""
        best = self.best()
        leader = best and self.found[self.ranked()[0]]
        return leader if best and leader and best.trails(leader) else None

    def frail_rival(self, chosen: Place) -> Candidate | None:
        """The smallest that scores as well as the best, if it has at most half the size of the chosen one.

        Unless the limits cost score, only how it bears a change of the signal kept it from winning.
        """
        if self.held_back():
            return None
        rival = min(self._good_enough().values(), key=lambda each: each.size)
        own = self.found[chosen]
        return rival if 2 * rival.size <= own.size and rival.changed.merit < own.changed.merit else None

    def _good_enough(self) -> dict[Place, Candidate]:
        """With picked features or with groups, the usual layer stays unless another is surely better.

        Beside it stand those that are shown to be as good: smaller ones, and unless the features were picked,
        those of its own family, whose further nodes may bear a change better.
        """
        if not (fitting := {place: self.found[place] for place in self._fitting()}):
            return {}
        best, evidence = next(iter(fitting.values())), self._validations["learned"].evidence
        tried = [place for place in fitting if place[0] == _USUAL_FAMILY and place[1] <= USUAL_EVENT_NODES]
        usual = fitting[max(tried)] if tried and (self._is_picked or evidence.clusters) else None
        if usual and usual.will_do_for(best, SURE * evidence.noise(usual.quality, best.quality)):
            return {
                place: each
                for place, each in fitting.items()
                if each is usual
                or (
                    (each.size < usual.size or (place[0] == _USUAL_FAMILY and not self._is_picked))
                    and evidence.matches(each.quality, usual.quality)
                )
            }
        return {place: each for place, each in fitting.items() if each.will_do_for(best)}

    def _close(self) -> list[Place]:
        close = self._good_enough()
        if not close or all(fold.changed is None for fold in self._validations["learned"].folds):
            return [*close]
        sturdiest = max(close.values(), key=lambda each: each.changed.merit)
        return [place for place, each in close.items() if not each.changed.trails(sturdiest.changed)]

    def most_hidden(self, family: Family) -> int:
        """A detector needs a bottleneck, and a linear layer gains nothing past its inputs and a constant."""
        validation = self._validations[family.weights]
        inputs, most = validation.encoding.shape[0], min(MOST_HIDDEN, validation.initial)
        if self._options.task == "anomaly":
            return min(most, max(inputs - 1 if family.weights == "random" else inputs, 1))
        return min(most, inputs + 1) if family.activation == "identity" else most

    def _rounds(self) -> Iterator[list[Place]]:
        """Sizes that lie a factor of two apart; and then halve the gaps that matter."""
        yield from self._about_the_usual() if self._is_picked else self._doublings()
        for _ in range(_REFINEMENTS):
            yield self._between()

    def _doublings(self) -> Iterator[list[Place]]:
        """Double the nodes of each family while that promises a gain."""
        places = [(family, 1) for family in FAMILIES]
        while places:
            yield places
            places = [
                (family, min(2 * hidden, self.most_hidden(family)))
                for family, hidden in places
                if hidden < self.most_hidden(family) and self._promising(family, hidden)
            ]

    def _about_the_usual(self) -> Iterator[list[Place]]:
        """Halve the usual nodes while none fits or the last will do, and double them while that gains."""
        family, outputs = _USUAL_FAMILY, self._validations["learned"].encoding.shape[1]
        # P grows with the square of the nodes, and picked features seldom repay that.
        most = min(self.most_hidden(family), 2 * max(USUAL_EVENT_NODES, outputs))
        fewest = usual = min(USUAL_EVENT_NODES, most)
        yield [(family, usual)]
        while fewest > 1 and ((family, fewest) in self._good_enough() or not self._fitting()):
            yield [(family, fewest := fewest // 2)]
        while (
            usual < most
            and self._fitting()[:1] == [(family, usual)]
            and self.found[family, usual].quality.error
        ):
            yield [(family, usual := min(2 * usual, most))]

    def _sizes(self, family: Family) -> list[int]:
        return sorted(hidden for of, hidden in (*self.found, *self.failed) if of == family)

    def _promising(self, family: Family, hidden: int) -> bool:
        last = self.found.get((family, hidden))
        if last is None or self.limits.exceeded(last.cost):
            return last is None and hidden < _LEAST_TO_JUDGE
        earlier = self.found.get((family, hidden // 4))
        return hidden < _LEAST_TO_JUDGE or earlier is None or earlier.trails(last)

    def _between(self) -> list[Place]:
        """Halfway down from a family's smallest that matches the best, or up to one that is too large."""
        places, fitting, best, matching = [], self._fitting(), self.best(), self._close()
        for family in FAMILIES:
            sizes, own = self._sizes(family), [hidden for of, hidden in fitting if of == family]
            if best is None or not own:
                continue
            close = [hidden for hidden in own if (family, hidden) in matching]
            if close and not self._is_picked:
                below = max((size for size in sizes if size < min(close)), default=0)
                if min(close) - below > max(1, min(close) // 8):
                    places.append((family, (below + min(close)) // 2))
            above = min((size for size in sizes if size > max(own)), default=0)
            if above - max(own) > 1 and not self.found.get((family, above), best).trails(best):
                places.append((family, (max(own) + above) // 2))
        return places
