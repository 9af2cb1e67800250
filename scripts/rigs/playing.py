"""Play sensor words through an exported C library: on this PC, or on an emulated processor."""

import ctypes
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scripts.rigs.emulator import STRICT, Firmware, Processor, compiled

_PIECE_ROWS = 4096
_CALLER = """#include "oselm_learner.h"
static oselm_learner learner;
void start(void) { oselm_init(&learner); }
#ifdef OSELM_CLASSES
#define ANSWER(decision) (decision)->label
#define OUTPUTS(decision) (decision)->y
void step(const oselm_input *x, size_t label)
{ oselm_decide(&learner, x); oselm_learn(&learner, label, true); }
#elif defined(OSELM_TARGETS)
#define ANSWER(decision) 0
#define OUTPUTS(decision) (decision)->y
#else
#define ANSWER(decision) (decision)->alarm
#define OUTPUTS(decision) (decision)->score
#endif
void decide(const oselm_input *x) { oselm_decide(&learner, x); }

#ifdef OSELM_CHANNELS
enum { OUTPUTS = sizeof OUTPUTS(&learner.decision) / sizeof(oselm_output) };
struct { uint32_t rows, answer; uint8_t outputs[OUTPUTS * sizeof(oselm_output)]; } found[PIECE_ROWS + 1];
const uint32_t sizes[] = {OSELM_CHANNELS, sizeof(oselm_word), sizeof(oselm_output), OUTPUTS, sizeof *found};

static size_t noted(size_t count, const oselm_decision *decision, size_t rows, bool learns)
{
    found[count].rows = (uint32_t)rows;
    found[count].answer = ANSWER(decision);
    for (size_t i = 0; i < sizeof found->outputs; i++) {
        found[count].outputs[i] = ((const uint8_t *)&OUTPUTS(decision))[i];
    }
#ifdef OSELM_CLASSES
    if (learns) oselm_learn(&learner, 0, true);
#endif
    (void)learns;
    return count + 1;
}

size_t feed(const oselm_word *words, size_t rows, bool learns, bool is_last)
{
    size_t count = 0;
    for (size_t row = 0; row < rows; row++) {
        const oselm_decision *decision = oselm_feed(&learner, words + row * OSELM_CHANNELS);
        if (decision != NULL) count = noted(count, decision, row + 1, learns);
    }
#ifdef OSELM_FRAME
    const oselm_decision *decision = is_last ? oselm_end_take(&learner) : NULL;
    if (decision != NULL) count = noted(count, decision, rows, learns);
#else
    if (is_last) oselm_end_take(&learner);
#endif
    return count;
}
#endif

#ifdef OSELM_FRAME
void start_listening(void) { oselm_listen(&learner, true); }
#endif
"""


class Decision(NamedTuple):
    """It came after so many `rows` of the take with this number. Its `outputs` are the raw y, or the score.

    `answer` is the number of a class, or 1 for an alarm, and otherwise 0.
    """

    take: int
    rows: int
    answer: int
    outputs: list[int]


class Played(NamedTuple):
    """`instructions` are those of all takes together, or 0 if they were not counted."""

    decisions: list[Decision]
    instructions: int


def _sources(bundle: Path, work: Path) -> tuple[list[Path], list[str]]:
    """The library with its caller, and the flags that they need."""
    (source,) = (bundle / "src").glob("*_learner.c")
    stem = source.name.removesuffix("learner.c")
    text = _CALLER.replace("oselm_", stem).replace("OSELM_", stem.upper())
    (work / "caller.c").write_text(text, encoding="utf-8")
    return [work / "caller.c", source], [f"-I{source.parent}", f"-DPIECE_ROWS={_PIECE_ROWS}"]


def firmware_of(bundle: Path, processor: Processor, work: Path) -> Firmware:
    """It has the functions `start`, `decide`, for a classifier `step`, and with a front end `feed`."""
    sources, flags = _sources(bundle, work)
    return Firmware(processor, [compiled(processor, each, work, *flags) for each in sources], work)


class _Native:
    """The same on this PC, with what `play` needs of a `Firmware`."""

    instructions, read = 0, staticmethod(ctypes.string_at)

    def __init__(self, bundle: Path, work: Path) -> None:
        (sources, flags), path = _sources(bundle, work), work / "library.so"
        subprocess.run(["gcc", *STRICT, "-O2", "-shared", "-fPIC", *flags, *sources, "-o", path], check=True)
        self._library = library = ctypes.CDLL(str(path))
        self.symbols = {
            name: ctypes.addressof(ctypes.c_char.in_dll(library, name)) for name in ("found", "sizes")
        }

    def call(self, function: str, *arguments: int | bytes) -> int:
        given = (each if isinstance(each, bytes) else ctypes.c_size_t(each) for each in arguments)
        return int(self._library[function](*given))


def play(
    bundle: Path,
    takes: Iterable[NDArray[Any]],
    *,
    listen: bool = False,
    learns: bool = False,
    processor: Processor | None = None,
    counts: bool = True,
) -> Played:
    """Feed each take's words, by row and channel, and end it. One long take with `listen` is a stream.

    On a `processor` it `counts` the instructions, which is slow. A classifier that `learns` takes every
    sample for its first class.
    """
    device: Firmware | _Native
    with tempfile.TemporaryDirectory() as work:
        device = firmware_of(bundle, processor, Path(work)) if processor else _Native(bundle, Path(work))
    if counts and isinstance(device, Firmware):
        device.count()
    channels, word, size, count, record = np.frombuffer(
        device.read(device.symbols["sizes"], 20), "<u4"
    ).tolist()
    device.call("start")
    if listen:
        device.call("start_listening")
    decisions, instructions = [], 0
    for number, take in enumerate(takes):
        words = take.reshape(len(take), channels).astype(f"<i{word}")
        if (words.ravel() != take.ravel()).any():
            raise ValueError(
                f"take {number} holds a value that is no sensor word; give what Stages.words makes"
            )
        for first in range(0, max(len(words), 1), _PIECE_ROWS):
            piece = words[first : first + _PIECE_ROWS]
            made = device.call("feed", piece.tobytes(), len(piece), learns, first + len(piece) == len(words))
            instructions += device.instructions
            for at in range(made):
                own = device.read(device.symbols["found"] + at * record, record)
                rows, answer = np.frombuffer(own[:8], "<u4").tolist()
                places = range(8, 8 + count * size, size)
                outputs = [int.from_bytes(own[each : each + size], "little", signed=True) for each in places]
                decisions.append(Decision(number, first + rows, answer, outputs))
    return Played(decisions, instructions)
