"""A design's algorithm as programs in the compiled engine, with the memory that they work on."""

import ctypes
import weakref
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from oselm.model.algorithms.base import State
from oselm.model.design.schema import Design
from oselm.model.engines.compiled.library import Instruction, Job, wide
from oselm.model.numbers.exact import Floats, Ints
from oselm.model.program.tracing import Sum, Tracer

#: `answer` trains too, and gives what `predict` would have just before, uncounted.
Program = Literal["predict", "train", "answer"]

#: About the multiplications of one call, after which Python can see an interrupt.
_WORK = 1 << 23
_LOW_LIMB = (1 << 64) - 1


def _array(value: Sum) -> int:
    return value.only()[0].array


def _limbs(raw: Ints) -> tuple[NDArray[np.int64], int]:
    """Integers as the engine takes them, and how many words each has."""
    if raw.dtype != object or not raw.size or max(-raw.min(), raw.max()) < 1 << 62:
        return np.ascontiguousarray(raw, dtype=np.int64), 1
    return np.stack([(raw & _LOW_LIMB).astype(np.uint64).view(np.int64), (raw >> 64).astype(np.int64)], -1), 2


def _integers(limbs: NDArray[np.int64]) -> Ints:
    """What the engine gave: int64 where that holds them all."""
    low, high = limbs[..., 0], limbs[..., 1]
    if np.array_equal(high, low >> 63):
        return low
    joined: Ints = (high.astype(object) << 64) + low.view(np.uint64).astype(object)
    return joined


class Machine:
    """Raises TooWide for a design that it cannot hold. Without `vectors` it uses no AVX2."""

    def __init__(self, design: Design, library: ctypes.CDLL, *, vectors: bool = True) -> None:
        self._library, self._vectors, (n, hidden, m) = library, vectors, design.shape
        self._rows = max(_WORK // (hidden * (n + 2 * hidden + 2 * m)), 1)
        self.names = design.variables
        tracer = Tracer({name: design.formats[name] for name in (*self.names, "x", "t")})
        self._counters = len(tracer.formats) + 1
        self._jobs = self._trace(design, tracer)
        self._sizes = np.array(tracer.sizes, dtype=np.int64)
        self._engine = library.engine_new(len(self._sizes), self._sizes.ctypes.data)
        if not self._engine:
            raise MemoryError
        weakref.finalize(self, library.engine_delete, self._engine)
        for array, raw in tracer.constants.items():
            self._write(array, raw)

    def _trace(self, design: Design, tracer: Tracer) -> dict[Program, Job]:
        (n, hidden, m), algorithm = design.shape, design.algorithm(tracer)
        x = tracer.variable("x", (1, n))
        t = x if design.detects else tracer.variable("t", (1, m))
        old = self._state = State(
            tracer.variable("P", (hidden, hidden)), tracer.variable("beta", (hidden, m))
        )

        def taken() -> list[Instruction]:
            done, tracer.instructions = tracer.instructions, []
            return done

        def job(instructions: list[Instruction], output: Sum | None) -> Job:
            return Job(
                instructions=(Instruction * len(instructions))(*instructions),
                length=len(instructions),
                input_arrays=(_array(x), _array(t)),
                output=_array(output) if output else 0,
                old_arrays=tuple(map(_array, old)),
                new_arrays=tuple(map(_array, new)),
            )

        h, start = algorithm.hidden(x), taken()
        new, error = algorithm.step(old, h, t)
        if design.detects:
            score = algorithm.score(error)
            train = job(start + taken(), score)
            y = algorithm.score(algorithm.error(old.beta, h, x))
            return {"train": train, "answer": train, "predict": job(start + taken(), y)}
        step, y, predict = taken(), algorithm.predict(old.beta, h), taken()
        tracer.counting = False
        before = algorithm.predict(old.beta, h)
        return {
            "train": job(start + step, None),
            "predict": job(start + predict, y),
            "answer": job(start + taken() + step, before),
        }

    def _write(self, array: int, raw: Ints) -> None:
        words, limbs = _limbs(raw)
        if raw.size != self._sizes[array]:
            raise ValueError(f"the engine takes {self._sizes[array]} values here, not {raw.size}")
        self._library.engine_write(self._engine, array, words.ctypes.data, limbs)

    def load(self, state: State) -> None:
        """Raw integers, within their formats."""
        for value, raw in zip(self._state, state, strict=True):
            self._write(_array(value), raw)

    def state(self) -> State:
        """Raw integers."""
        parts = [np.empty((*value.shape, 2), dtype=np.int64) for value in self._state]
        for value, limbs in zip(self._state, parts, strict=True):
            self._library.engine_read(self._engine, _array(value), limbs.ctypes.data)
        return State(*map(_integers, parts))

    def run(
        self, program: Program, inputs: Sequence[Ints], *, keep: bool = False, threshold: int | None = None
    ) -> tuple[Ints, Floats]:
        """The outputs for rows of x and any t, which lie within their formats.

        Also, for each of `names`, its overflows, its underflows, and its least and greatest raw value.
        """
        job, count = self._jobs[program], len(inputs[0])
        tallies = np.empty((self._counters, 4))
        tallies[:] = 0, 0, np.inf, -np.inf
        outputs = np.empty((count, self._sizes[job.output] if job.output else 0, 2), dtype=np.int64)
        job.tallies, job.states, job.gated = tallies.ctypes.data, 2 * keep, threshold is not None
        if threshold is not None:
            job.threshold = wide(threshold)
        arrays = [_limbs(raw) for raw in inputs]
        for raw, array in zip(inputs, job.input_arrays, strict=False):
            if raw.shape != (count, self._sizes[array]):
                raise ValueError(f"the engine takes the shape {(count, self._sizes[array])}, not {raw.shape}")
        for start in range(0, count, self._rows):
            job.samples = min(count - start, self._rows)
            for at, (words, limbs) in enumerate(arrays):
                job.inputs[at], job.limbs[at] = words[start:].ctypes.data, limbs
            job.outputs = outputs[start:].ctypes.data if job.output else None
            self._library.engine_run(self._engine, job, self._vectors)
        return _integers(outputs), tallies[: len(self.names)]
