"""Play samples through an exported C library: on this PC, or on an emulated processor."""

import ctypes
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scripts.rigs.emulator import STRICT, Firmware, Processor, compiled

_PIECE_ROWS = 4096
_OFFERS = None, "rules", "always"
_CALLER = """#include "oselm_learner.h"
static oselm_learner learner;
#ifdef OSELM_CLASSES
typedef uint16_t truth;
enum { TRUTHS = 1, KINDS = OSELM_CLASSES };
#define ANSWER(decision) (decision)->label
#define OUTPUTS(decision) (decision)->y
#define LEARN(t, always) oselm_learn(&learner, *(t), always)
void step(const oselm_input *x, size_t label)
{ oselm_decide(&learner, x); oselm_learn(&learner, label, true); }
#elif defined(OSELM_TARGETS)
typedef oselm_target truth;
enum { TRUTHS = OSELM_TARGETS, KINDS = OSELM_RANGES };
#define ANSWER(decision) 0
#define OUTPUTS(decision) (decision)->y
#define LEARN(t, always) oselm_learn(&learner, t, always)
#else
#define DETECTS
typedef uint8_t truth;
enum { TRUTHS = 0, KINDS = 0 };
#define ANSWER(decision) (decision)->alarm
#define OUTPUTS(decision) (decision)->score
#define LEARN(t, always) ((void)(t), oselm_learn(&learner, always))
#endif
#ifndef OSELM_CHANNELS
#define OSELM_CHANNELS 0
#define HAS_NO_ROWS
typedef uint8_t oselm_word;
#endif

enum { OUTPUTS = sizeof OUTPUTS(&learner.decision) / sizeof(oselm_output) };
struct {
    uint32_t rows, answer, failed, commissioning, learned;
    uint8_t outputs[OUTPUTS * sizeof(oselm_output)];
} found[PIECE_ROWS + 1];
uint8_t image[OSELM_STATE_BYTES];
const uint32_t sizes[] = {
    OSELM_CHANNELS, sizeof(oselm_word), OSELM_INPUTS, sizeof(oselm_input), TRUTHS, sizeof(truth),
    OUTPUTS, sizeof(oselm_output), sizeof *found, sizeof image, KINDS,
};
static size_t offer, count;
static uint32_t learned;

void start(void) { oselm_init(&learner); learned = 0; }
void decide(const oselm_input *x) { oselm_decide(&learner, x); }
int load(const uint8_t *state) { return oselm_load(&learner, state, NULL); }
void save(size_t number) { oselm_save(&learner, (uint32_t)number, 0, image, sizeof image); }
#ifndef DETECTS
int waits_for(size_t number) { return oselm_waits_for(&learner, number); }
#endif

void set(size_t how, bool commission, bool listen)
{
    offer = how;
#ifdef DETECTS
    oselm_commission(&learner, commission);
#endif
#ifdef OSELM_FRAME
    oselm_listen(&learner, listen);
#endif
    (void)commission, (void)listen;
}

static void note(const oselm_decision *decision, size_t rows, const truth *t)
{
    found[count].rows = (uint32_t)rows;
    found[count].answer = ANSWER(decision);
    found[count].failed = decision->failed;
#ifdef DETECTS
    found[count].commissioning = decision->commissioning;
#endif
    for (size_t i = 0; i < sizeof found->outputs; i++) {
        found[count].outputs[i] = ((const uint8_t *)&OUTPUTS(decision))[i];
    }
    if (offer) LEARN(t, offer == 2);
    found[count++].learned = oselm_learned(&learner) - learned;
    learned = oselm_learned(&learner);
}

size_t give(const oselm_input *x, const truth *t, size_t rows)
{
    count = 0;
    for (size_t row = 0; row < rows; row++) {
        note(oselm_decide(&learner, x + row * OSELM_INPUTS), row + 1, t + row * TRUTHS);
    }
    return count;
}

#ifndef HAS_NO_ROWS
size_t feed(const oselm_word *words, const truth *t, size_t rows)
{
    count = 0;
    for (size_t row = 0; row < rows; row++) {
        const oselm_decision *decision = oselm_feed(&learner, words + row * OSELM_CHANNELS);
        if (decision != NULL) note(decision, row + 1, t + row * TRUTHS);
    }
    return count;
}

size_t end_take(const truth *t)
{
    count = 0;
#ifdef OSELM_FRAME
    const oselm_decision *decision = oselm_end_take(&learner);
    if (decision != NULL) note(decision, 0, t);
#else
    oselm_end_take(&learner), (void)t;
#endif
    return count;
}
#endif
"""


class Take(NamedTuple):
    """`rows` are sensor words by row and channel; or raw x, if they `are_inputs` or there is no front end.

    With an `offer`, each decision is followed by `learn`, under the rules or always. `truths` then has the
    number of a class or the raw targets, for each row or once for all, and a sample takes its last row's.
    `commission` and `listen` are the levels of those switches throughout. Unless it `ends`, the next goes on.
    """

    rows: NDArray[Any]
    truths: Any = 0
    offer: Literal["rules", "always"] | None = None
    commission: bool = False
    listen: bool = False
    are_inputs: bool = False
    ends: bool = True


class Decision(NamedTuple):
    """It came after so many `rows` of the take with this number. Its `outputs` are the raw y, or the score.

    `answer` is the label of a class, or 1 for an alarm, and otherwise 0.
    """

    take: int
    rows: int
    answer: int
    outputs: list[int]
    failed: bool
    commissioning: bool
    learned: bool


class Played(NamedTuple):
    """`instructions` are those of all takes together, or 0 if they were not counted.

    The `image` of the state and the classes or ranges that are `awaited` are those at the end.
    """

    decisions: list[Decision]
    instructions: int
    image: bytes
    awaited: list[int]


def _sources(bundle: Path, work: Path) -> tuple[list[Path], list[str]]:
    """The library with its caller, and the flags that they need."""
    (source,) = (bundle / "src").glob("*_learner.c")
    stem = source.name.removesuffix("learner.c")
    text = _CALLER.replace("oselm_", stem).replace("OSELM_", stem.upper())
    (work / "caller.c").write_text(text, encoding="utf-8")
    return [work / "caller.c", source], [f"-I{source.parent}", f"-DPIECE_ROWS={_PIECE_ROWS}"]


def firmware_of(bundle: Path, processor: Processor, work: Path) -> Firmware:
    """It has the functions `start` and `decide`, for a classifier `step`, and those that `Device` calls."""
    sources, flags = _sources(bundle, work)
    return Firmware(processor, [compiled(processor, each, work, *flags) for each in sources], work)


class _Native:
    """The same on this PC, with what `Device` needs of a `Firmware`."""

    instructions, read = 0, staticmethod(ctypes.string_at)

    def __init__(self, bundle: Path, work: Path) -> None:
        (sources, flags), path = _sources(bundle, work), work / "library.so"
        subprocess.run(["gcc", *STRICT, "-O2", "-shared", "-fPIC", *flags, *sources, "-o", path], check=True)
        self._library = library = ctypes.CDLL(str(path))
        self.symbols = {
            name: ctypes.addressof(ctypes.c_char.in_dll(library, name))
            for name in ("found", "image", "sizes")
        }

    def call(self, function: str, *arguments: int | bytes) -> int:
        given = (each if isinstance(each, bytes) else ctypes.c_size_t(each) for each in arguments)
        return int(self._library[function](*given))


class Device:
    """A bundle's library, compiled once, and started.

    On a `processor` it `counts` the `instructions` of its takes, which is slow.
    """

    def __init__(self, bundle: Path, processor: Processor | None = None, *, counts: bool = True) -> None:
        self._chip: Firmware | _Native
        with tempfile.TemporaryDirectory() as work:
            self._chip = (
                firmware_of(bundle, processor, Path(work)) if processor else _Native(bundle, Path(work))
            )
        if counts and isinstance(self._chip, Firmware):
            self._chip.count()
        sizes = np.frombuffer(self._read("sizes", 44), "<u4").tolist()
        #: How many values each has, and their bytes.
        self._row, self._x, self._truth, self._outputs = zip(sizes[:8:2], sizes[1:8:2], strict=True)
        self._record, self._state_bytes, self._kinds = sizes[8:]
        self.start()

    def _read(self, symbol: str, size: int, offset: int = 0) -> bytes:
        return bytes(self._chip.read(self._chip.symbols[symbol] + offset, size))

    def start(self, state: bytes | None = None) -> None:
        """Begin as at power-up, and load any image of a state."""
        self._chip.call("start")
        self.instructions = self._takes = 0
        if state is not None:
            self.load(state)

    def load(self, state: bytes) -> None:
        """Load an image, which must be whole."""
        if self._chip.call("load", state.ljust(self._state_bytes, b"\xff")):
            raise ValueError("the library does not load this state")

    def image(self, number: int = 1) -> bytes:
        """What it saves under this count."""
        self._chip.call("save", number)
        return self._read("image", self._state_bytes)

    def awaited(self) -> list[int]:
        """The classes or ranges that it waits for."""
        return [at for at in range(self._kinds) if self._chip.call("waits_for", at)]

    def play(self, take: Take) -> list[Decision]:
        """The decisions on a take."""
        has_rows, count = bool(self._row[0]), len(take.rows)
        feeds = has_rows and not take.are_inputs
        (width, size), (targets, truth_size) = self._row if feeds else self._x, self._truth
        rows, truths = np.reshape(take.rows, (count, width)), np.zeros((max(count, 1), targets), object)
        if take.offer and targets:
            truths[:] = np.reshape(take.truths, (-1, targets)) if np.ndim(take.truths) else take.truths
        self._chip.call("set", _OFFERS.index(take.offer), take.commission, take.listen)
        found = []
        for first in range(0, count, _PIECE_ROWS):
            own = slice(first, first + _PIECE_ROWS)
            given = _packed(rows[own], size), _packed(truths[own], truth_size), len(rows[own])
            found += self._decisions(first, "feed" if feeds else "give", *given)
        if has_rows and take.ends:
            found += self._decisions(count, "end_take", _packed(truths[-1:], truth_size))
        self._takes += 1
        return found

    def _decisions(self, first: int, function: str, *arguments: int | bytes) -> list[Decision]:
        made, (count, size), found = self._chip.call(function, *arguments), self._outputs, []
        self.instructions += self._chip.instructions
        for at in range(made):
            own = self._read("found", self._record, at * self._record)
            rows, answer, *flags = np.frombuffer(own[:20], "<u4").tolist()
            places = range(20, 20 + count * size, size)
            outputs = [int.from_bytes(own[each : each + size], "little", signed=True) for each in places]
            found.append(Decision(self._takes, first + rows, answer, outputs, *map(bool, flags)))
        return found


def _packed(values: NDArray[Any], size: int) -> bytes:
    """As C's integers of so many bytes."""
    if values.size and not (-1 << 8 * size - 1 <= int(values.min()) <= int(values.max()) < 1 << 8 * size - 1):
        raise ValueError(f"a take holds a value of over {size} bytes; give sensor words or raw inputs")
    if values.dtype.kind == "f" and (values % 1).any():
        raise ValueError("a take holds a value that is no integer; give sensor words or raw inputs")
    if size > 8:
        return b"".join(int(each).to_bytes(size, "little", signed=True) for each in values.flat)
    return values.astype(f"<i{size}").tobytes()


def play(
    bundle: Path,
    takes: Iterable[Take | NDArray[Any]],
    *,
    state: bytes | None = None,
    listen: bool = False,
    processor: Processor | None = None,
    counts: bool = True,
) -> Played:
    """Play takes on a new `Device`, from any image of a `state`.

    A plain array is a take that is only decided on. One long such take with `listen` is a stream.
    """
    device = Device(bundle, processor, counts=counts)
    device.start(state)
    whole = (each if isinstance(each, Take) else Take(each, listen=listen) for each in takes)
    decisions = [own for take in whole for own in device.play(take)]
    return Played(decisions, device.instructions, device.image(), device.awaited())
