"""`make mutants`: put faults into the cores, the sensors and the checker, and see them caught.

A mutant of Verilog meets traffic, then the formal proofs, then ABC's proof that it changes nothing, and last
the prover of the circuit, if that takes the core.
"""

import importlib
import re
import subprocess
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from random import Random
from typing import NamedTuple

from joblib import Parallel, delayed
from tabulate import tabulate

from oselm.host.protocol.packets import Request
from oselm.model.design.schema import Design
from oselm.rtl.convert import to_verilog
from oselm.tb.sensor.judge import run_scenes
from oselm.tb.sensor.traffic import SensorTraffic
from oselm.tb.simulators import run_plan
from oselm.tb.traffic import Traffic, timed_batch
from scripts.rigs import python_mutants, verilog_mutants
from scripts.rigs.designs import ALL_SENSORS, SENSORS, SUBJECTS, subject_design, subject_sensor
from scripts.rigs.directed import NEARLY_FULL, Directed, DirectedSensor, with_full_counters
from scripts.rigs.proofs import FormalProof, at_rest, from_any_state, one_source, reset, sharing
from scripts.rigs.verilog import flat_verilog
from scripts.rigs.verilog_mutants import Mutant, is_equivalent
from scripts.signoff.circuit import is_proved

PER_CORE, LEAST_PERCENT = 55, 99
KILLED, EQUAL, SURVIVED = "killed", "proved equal", "SURVIVED"
CHECKER, BY_ABC, BY_PROVER = "checker", "ABC", "the prover, within its claim"
#: The counters reach the port by this signal alone.
_COUNTERS_WORD = "counter_value"
_SAMPLES = 40
_MODULES = ("oselm.bitwidth.checker", "oselm.host.states.invariants")
_TESTS = ("tests/bitwidth/test_conditions.py", "tests/bitwidth/test_checker.py")


class Fate(NamedTuple):
    """What became of one mutant. `by` is the check that decided, or for a survivor why none could."""

    group: str
    verdict: str
    by: str
    change: str


class Ordeal(ABC):
    """Some Verilog with mutants drawn at random, its tests, and some of its proofs."""

    def __init__(self, name: str, verilog: str, count: int, seed: int) -> None:
        self._name, self._verilog = name, verilog
        # Each draws its lot by its own text, so a change of one line leaves the draw of the others as it is.
        lots, seen = {}, Counter[tuple[str, str]]()
        for mutant in verilog_mutants.mutants(verilog):
            seen[mutant[1:]] += 1
            lots[mutant] = Random(repr((seed, name, mutant[1:], seen[mutant[1:]]))).random()
        self.mutants = sorted(lots, key=lots.__getitem__)[:count]
        self._every = verilog_mutants.with_every_mutant(verilog, self.mutants)

    @abstractmethod
    def last_word(self, mutant: Mutant) -> tuple[str, str]:
        """The verdict on a mutant that `judge` left alive, and what gave it. Call it from the main thread."""

    @abstractmethod
    def _failed_test(self, folder: Path) -> str | None:
        """The first run of the bench that the chosen mutant fails, if any."""

    @abstractmethod
    def _proofs(self, verilog: str) -> dict[str, FormalProof]:
        """The proofs that a mutant must pass, by name."""

    def killer(self, number: int, folder: Path) -> str | None:
        """The first check that a mutant fails, if any. Number 0 is the Verilog itself."""
        verilog_mutants.choose(folder, number)
        if failed := self._failed_test(folder):
            return failed
        verilog = self.mutants[number - 1].applied_to(self._verilog) if number else self._verilog
        for name, proof in self._proofs(verilog).items():
            answer = proof.ask("proof", folder / "proof")
            if answer == "unknown":
                raise RuntimeError(f"the proof of {name} was not decided; see {folder / 'proof'}")
            if answer == "fails":
                return f"the proof of {name}"
        return None

    def judge(self, number: int, folder: Path) -> tuple[str, str] | None:
        """Test a mutant, and if it passes, let ABC try to show that it must. None if it is still alive."""
        if killer := self.killer(number, folder):
            return KILLED, killer
        is_equal = is_equivalent(self._verilog, self.mutants[number - 1], folder / "equivalence")
        return (EQUAL, BY_ABC) if is_equal else None


class CircuitJudge:
    """What the prover of the circuit makes of the mutants of a core's Verilog."""

    def __init__(self, design: Design, verilog: str) -> None:
        self._design, self._verilog = design, verilog

    @cached_property
    def _in_reach(self) -> set[Mutant]:
        """The mutants that can change a word within the claim. The core itself must be proved."""
        if (verdict := is_proved(self._design, self._verilog, in_full=True)) != "proved":
            raise RuntimeError(f"a core with no fault in it is {verdict}")
        return set(verilog_mutants.mutants(self._verilog, hidden=[_COUNTERS_WORD]))

    def verdict(self, mutant: Mutant) -> tuple[str, str]:
        """A mutant's verdict, and what gave it. A proof that cannot see the change would show nothing."""
        if self._design.method != "proven":
            return SURVIVED, "the prover does not take the paper's datapath"
        if mutant not in self._in_reach:
            return SURVIVED, "it changes only counters, which lie outside the prover's claim"
        return {
            "proved": (EQUAL, BY_PROVER),
            "wrong": (KILLED, "the prover's witness"),
            "not proved": (SURVIVED, "the prover has neither a proof nor a witness"),
        }[is_proved(self._design, mutant.applied_to(self._verilog), in_full=True)]


class CoreOrdeal(Ordeal):
    """A core, with the two plans of the tests."""

    def __init__(self, name: str, count: int, seed: int) -> None:
        design = subject_design(SUBJECTS[name])
        super().__init__(name, flat_verilog(design), count, seed)
        planner = Traffic(design, None, 0, wild_states=True).fill(_SAMPLES)
        timed = Request.TRAIN, Request.PREDICT
        self._cycles = {kind.name: planner.core.cycles(kind, timed_batch(_SAMPLES)) for kind in timed}
        self._reset, self._one_source = at_rest(design, self._verilog), one_source(design, self._verilog)
        self._random, self._directed = planner.plan, Directed(design, 0).cross(every_cycle=True).plan
        self._random.stop_early = self._directed.stop_early = True
        self._prover = CircuitJudge(design, self._verilog)

    def last_word(self, mutant: Mutant) -> tuple[str, str]:
        """The verdict of the prover of the circuit."""
        return self._prover.verdict(mutant)

    def _failed_test(self, folder: Path) -> str | None:
        outcome = run_plan(self._random, self._every.encode(), "verilator", folder)
        if outcome.problems or outcome.cycles != self._cycles:
            return "random traffic"
        outcome = run_plan(self._directed, with_full_counters(self._every).encode(), "verilator", folder)
        return "directed traffic" if outcome.problems else None

    def _proofs(self, verilog: str) -> dict[str, FormalProof]:
        return {
            "the reset": replace(self._reset, verilog=from_any_state(verilog)),
            "one source": replace(self._one_source, verilog=verilog),
        }


class SensorOrdeal(Ordeal):
    """A sensor, whose core has no mutants."""

    def __init__(self, name: str, count: int, seed: int) -> None:
        self._sensor = sensor = subject_sensor(ALL_SENSORS[name])
        super().__init__(name, flat_verilog(sensor), count, seed)
        self._whole = with_full_counters(self._every).encode() + to_verilog(sensor.design)
        random = (
            SensorTraffic(sensor, None, 0).scenes(_SAMPLES).model_copy(update={"counts_from": NEARLY_FULL})
        )
        self._plans = {"random traffic": random, "directed traffic": DirectedSensor(sensor, 0).cross()}

    def last_word(self, mutant: Mutant) -> tuple[str, str]:
        """The mutant survives, as no prover takes a sensor."""
        return SURVIVED, "the prover does not take a sensor"

    def _failed_test(self, folder: Path) -> str | None:
        runs = (
            (name, run_scenes(self._sensor, plan, self._whole, "verilator", folder))
            for name, plan in self._plans.items()
        )
        return next((name for name, found in runs if found.problems), None)

    def _proofs(self, verilog: str) -> dict[str, FormalProof]:
        return {"the reset": reset(self._sensor, verilog), "the sharing": sharing(self._sensor, verilog)}


def core_fates(name: str, folder: Path, seed: int, count: int = PER_CORE) -> Iterator[Fate]:
    """The fates of the mutants of one core or sensor."""
    ordeal = (SensorOrdeal if name in ALL_SENSORS else CoreOrdeal)(name, count, seed)
    if killer := ordeal.killer(0, folder / "0"):
        raise RuntimeError(f"the core {name!r} fails {killer} with no fault in it; see {folder / '0'}")
    jobs = (delayed(ordeal.judge)(number, folder / str(number)) for number in range(1, count + 1))
    for mutant, found in zip(ordeal.mutants, Parallel(-1, "threading", "generator")(jobs), strict=True):
        verdict, by = found or ordeal.last_word(mutant)
        yield Fate(name, verdict, by, str(mutant))


def _passes(module: str, source: str, file: Path) -> bool:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(source, encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        python_mutants.__name__,
        module,
        str(file),
        "-xq",
        "--tb=no",
        "-p",
        "no:cacheprovider",
        *_TESTS,
    ]
    try:
        return subprocess.run(command, capture_output=True, check=False, timeout=300).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def checker_fates(folder: Path) -> Iterator[Fate]:
    """The fates of all mutants of the checker. Run from the root of a checkout, where the tests are."""
    every = []
    for module in _MODULES:
        source = Path(str(importlib.import_module(module).__file__)).read_text(encoding="utf-8")
        if not _passes(module, source, folder / "control.py"):
            raise RuntimeError(f"{' and '.join(_TESTS)} fail with no fault in {module}")
        every += [(module, mutant) for mutant in python_mutants.mutants(source)]
    jobs = (
        delayed(_passes)(module, mutant.source, folder / f"{number}.py")
        for number, (module, mutant) in enumerate(every)
    )
    for (module, mutant), passed in zip(every, Parallel(-1, "threading", "generator")(jobs), strict=True):
        change = f"{module}, line {mutant.line}: {mutant.old}  ->  {mutant.new}"
        yield Fate(CHECKER, SURVIVED if passed else KILLED, "its tests", change)


def report(fates: list[Fate]) -> int:
    """Print the counts, and each mutant that neither a check nor ABC settled. Returns 1 at a shortfall.

    The checker has a share of its own, so that its many mutants cannot hide survivors in the Verilog.
    """
    tally, is_enough = Counter(fate[:3] for fate in fates), bool(fates)
    print(tabulate([(*key, count) for key, count in sorted(tally.items())], ("", "verdict", "by", "mutants")))
    for fate in fates:
        if fate.verdict == SURVIVED or fate.by == BY_PROVER:
            print(" | ".join(fate))
    for title, is_checker in (("the Verilog", False), ("the checker", True)):
        if own := [fate.verdict for fate in fates if (fate.group == CHECKER) == is_checker]:
            settled = len(own) - own.count(SURVIVED)
            print(f"{title}: {settled} of {len(own)} are killed or proved equal; {LEAST_PERCENT}% must be")
            is_enough &= 100 * settled >= LEAST_PERCENT * len(own)
    return int(not is_enough)


def main(folder: Path, seed: str = "0", pattern: str = "") -> int:
    """Run the groups whose names match `pattern`. `seed` draws a core's mutants. Returns 1 at a shortfall.

    The sensors with events or the pool run only for a pattern. ABC cannot see that some of their mutants are
    equal: those of a clamp that no value reaches, and of a tie between two equal values.
    """
    groups = {
        name: core_fates(name, folder / str(number), int(seed))
        for number, name in enumerate([*SUBJECTS, *(ALL_SENSORS if pattern else SENSORS)])
    }
    groups[CHECKER] = checker_fates(folder / "checker")
    fates = []
    for fate in (fate for name, group in groups.items() if re.search(pattern, name) for fate in group):
        fates.append(fate)
        print(" | ".join(fate), flush=True)
    print(f"\nseed {seed}")
    return report(fates)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:]))
