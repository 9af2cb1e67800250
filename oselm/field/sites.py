"""Models at several sites: commission a detector at one, and merge the states of many."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from oselm.bitwidth.checker import invariants_of
from oselm.data.later import LaterSamples, read_later
from oselm.host.program.supervisor import unfit_site
from oselm.host.states.state_file import RuleMemory, StateError
from oselm.model.algorithms.updates import State
from oselm.model.design.schema import Design
from oselm.model.engines.floating import FloatArithmetic
from oselm.model.numbers import Exact, Floats
from oselm.model.program.sensor import Sensor, rules_of
from oselm.options.reading import FileOptions, Sources
from oselm.support.errors import DataError


def read_site(design: Design, sources: Sources, reading: FileOptions) -> LaterSamples:
    """The samples of a new site. Refuses too few normal ones."""
    site = read_later(sources, design.encoding, reading, to_train=True, watches=design.safeguards is not None)
    are_names_unasked = design.encoding.label_from and not {"normal", "names", "files"} & {
        name for name, given in reading.items() if given is not None
    }
    has_faults = site.reading and "marks" in site.reading and site.reading["marks"]["normal"] is None
    if are_names_unasked and not (normal_count(site) or has_faults):
        # A site's files need not be named as the factory's were.
        site = replace(site, anomalous=None)
        site.notes.append(
            "no file's name says that it is normal, so all were taken for normal in commissioning"
        )
    marked = len(site) - normal_count(site)
    if problem := unfit_site(normal_count(site)):
        cause = f"; {marked:,} more are marked as anomalous, and --normal names the label of normal ones"
        raise DataError(problem + cause if marked else problem)
    if marked:
        site.notes.append(f"{marked:,} samples are marked as anomalous, and were left out of commissioning")
    return site


def normal_count(site: LaterSamples) -> int:
    """The samples that no label calls anomalous."""
    return len(site) - (0 if site.anomalous is None else int(site.anomalous.sum()))


#: A mean that rounding has put outside the invariants moves by one of these shares towards the initial state.
_SHARES = (0.0, *(2.0**-bits for bits in range(24, 3, -4)))
#: A state that has added less than this share to P⁻¹ has seen only the factory's rows.
_LEAST_ADDED = 1e-3


def merged(design: Design, states: Iterable[State]) -> State:
    """One state from several that keep the design's invariants: the mean of their P⁻¹, and of their P⁻¹ beta.

    The three invariants are convex in those, so the mean keeps them but for its rounding. The result has
    passed the exact check.
    """
    bits = [design.formats[name].fraction_bits for name in State._fields]
    hidden, invariants = design.size.hidden, invariants_of(design)
    total, count = np.zeros((hidden, hidden + design.size.outputs)), 0
    for state in states:
        total, count = total + _inverted(*design.in_floats(state)), count + 1
    mean = np.split(_inverted(*np.split(total / count, [hidden], axis=1)), [hidden], axis=1)
    for share in _SHARES:
        P, beta = (
            own + share * (first - own)
            for own, first in zip(mean, design.in_floats(design.initial_state()), strict=True)
        )
        state = State(Exact.nearest((P + P.T) / 2, bits[0]).raw, Exact.nearest(beta, bits[1]).raw)
        if (cause := invariants.violation(*state)) is None:
            return state
    raise StateError(
        f"these states cannot be merged in float64, as then {cause}; design with a larger --ridge"
    )


def merged_memory(design: Design, state: State, sources: Sequence[tuple[State, RuleMemory]]) -> RuleMemory:
    """The mean of the counts, rounded up; and if any source has a site's threshold, one that suits all."""
    rules = rules_of(design)
    counts = -(-np.sum([rules.all_counts(memory.counts) for _, memory in sources], axis=0) // len(sources))
    threshold = None
    if any(memory.threshold is not None for _, memory in sources):
        greatest, point = design.formats["score"].maximum, design.formats["score"].fraction_bits
        roots = (
            math.sqrt(Sensor(design, memory).threshold)
            + math.sqrt(math.ldexp(_moved(design, own, state), point))
            for own, memory in sources
        )
        threshold = min(math.ceil(max(roots) ** 2), greatest)
    return RuleMemory(threshold, tuple(counts.tolist()) if counts.any() else ())


def _moved(design: Design, site: State, merger: State) -> float:
    """About the mean square by which the outputs on a site's rows move, from its state to the merger.

    What a site has added to P⁻¹ is the sum of h hᵀ over its rows, and any h is about as long as that of the
    middle of the range. An error grows by no more than the outputs move, so roots of scores add.
    """
    (P, beta), (_, later) = design.in_floats(site), design.in_floats(merger)
    first, _ = design.in_floats(design.trained_state() or design.initial_state())
    kept = min(np.linalg.eigvals(np.linalg.solve(P, first)).real.min(), 1)  # the rest was forgotten
    added = np.linalg.inv(P) - kept * np.linalg.inv(first)
    if added.trace() <= _LEAST_ADDED * np.linalg.inv(P).trace():
        added = np.linalg.inv(P)
    middle = design.algorithm(FloatArithmetic()).hidden(np.full((1, design.size.inputs), 0.5))
    change = later - beta
    return max(float((change.T @ added @ change).trace() * np.square(middle).sum() / added.trace()), 0)


def _inverted(matrix: Floats, columns: Floats) -> Floats:
    """The inverse of a matrix, beside that times the columns. Done twice, it gives both back."""
    return np.linalg.solve((matrix + matrix.T) / 2, np.hstack([np.eye(len(matrix)), columns]))
