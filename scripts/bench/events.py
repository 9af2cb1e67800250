"""`make bench-events`: gestures and spoken words beside a forest and MiniRocket, and words in a stream."""

import csv
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import wavfile
from scipy.signal import stft
from sklearn.ensemble import RandomForestClassifier

import oselm
from oselm.model.numbers import Floats
from oselm.store.folder import read_design
from scripts.bench.common import Row, run_parts, with_mean
from scripts.bench.tuning import SEEDS, tuned
from scripts.rigs.emulator import PROCESSORS
from scripts.rigs.feeding import Take, feed
from scripts.rigs.playing import play

#: The Makefile installs aeon there.
_AEON_PYTHON = Path("build", "aeon", "bin", "python")
_WORDS, _NAMES = "spoken-digits.zip", "{label}_{group}_*"
_NOISE_DB, _PAUSE_SECONDS, _QUIET_SECONDS = 25, (0.3, 2), 600
_COUNTED_WORDS, _BOARD = 20, "ulx3s-25f"


class Labelled(NamedTuple):
    """Takes by row and channel, read apart from the product's readers, and the class of each."""

    takes: list[Floats]
    labels: list[str]


def _series_in(path: Path) -> Labelled:
    lines = path.read_text(encoding="utf-8").splitlines()
    cells = [line.strip().split(":") for line in lines if line.strip() and line[0] not in "#@%"]
    takes = [np.array([channel.split(",") for channel in each[:-1]], float).T for each in cells]
    return Labelled(takes, [each[-1] for each in cells])


def _words_in(folder: Path) -> tuple[Labelled, int]:
    """Also gives their rate."""
    files = sorted(folder.glob("*.wav"))
    takes = [wavfile.read(file)[1][:, None].astype(float) for file in files]
    return Labelled(takes, [file.name.split("_")[0] for file in files]), wavfile.read(files[0])[0]


def _log_mel(words: Labelled, rate: int) -> Labelled:
    """What an engineer would give the peers: 16 bands, from each word's loudest, without its quiet ends."""
    edges = np.geomspace(1, 1 + rate / 1400, 17)[:-1] * 700 - 700
    takes = []
    for take in words.takes:
        hertz, _, bins = stft(take[:, 0], rate, nperseg=256)
        bands = np.log2(np.add.reduceat(np.abs(bins[1:]) ** 2, hertz[1:].searchsorted(edges)).T + 1e-3)
        loud = np.flatnonzero(bands.max(axis=1) > bands.max() - 10)
        takes.append((bands[loud[0] : loud[-1] + 1] - bands.max()).clip(-16))
    return words._replace(takes=takes)


def _peers(train: Labelled, test: Labelled, seed: int, scratch: Path) -> list[float]:
    """The accuracy of a forest on statistics of parts, and of MiniRocket. Both get takes of one length."""
    places = np.linspace(0, 1, max(int(np.median([len(take) for take in train.takes])), 16))
    first, later = (
        np.array([[np.interp(places, np.linspace(0, 1, len(x)), own) for own in x.T] for x in each.takes])
        for each in (train, test)
    )

    def plain(takes: Floats) -> Floats:
        parts = [part for count in (1, 3, 8) for part in np.array_split(takes, count, axis=2)]
        spectrum = np.array_split(np.abs(np.fft.rfft(takes))[..., 1:], 8, axis=2)
        found = [each(part, axis=2) for part in parts for each in (np.mean, np.std, np.min, np.max)]
        return np.hstack([*found, *(band.sum(axis=2) for band in spectrum)])

    forest = RandomForestClassifier(200, random_state=seed).fit(plain(first), train.labels)
    np.savez(scratch / "peer.npz", train=first, labels=train.labels, test=later)
    command = [_AEON_PYTHON, "-I", Path(__file__).with_name("minirocket.py"), scratch / "peer.npz", str(seed)]
    named = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()  # type: ignore[arg-type]
    return [forest.score(plain(later), test.labels), float(np.mean(np.array(named) == test.labels))]


def _series(data: Path, scratch: Path) -> list[Row]:
    rows, every = list[Row](), []
    for train in sorted((data / "events").glob("*_TRAIN.ts")):
        name = train.name.removesuffix("_TRAIN.ts")
        test, found = train.with_name(f"{name}_TEST.ts"), []
        for seed in SEEDS:
            result = tuned(train, scratch / "core", "--test", str(test), "--target", "c", "--seed", str(seed))
            peers = _peers(_series_in(train), _series_in(test), seed, scratch)
            found.append(
                [result["score"]["fixed"], *peers, result["predicted"]["c"]["ram"], result["seconds"]]
            )
            print(
                name,
                *found[-1],
                result["front_end"]["features"],
                result["shape"],
                file=sys.stderr,
                flush=True,
            )
        ours, forest, rocket, ram, seconds = np.transpose(found).tolist()
        every.append([ours, forest, rocket])
        rows += [
            (name, ours, None, None),
            ("  a forest", forest, None, None),
            ("  MiniRocket", rocket, None, None),
        ]
        rows += [("  KB of RAM", [each / 1024 for each in ram], None, 16), ("  seconds", seconds, None, None)]
    ours, forest, rocket = np.mean(every, axis=0).tolist()
    return [
        *rows,
        *with_mean("all sets", ours, 0.93),
        *with_mean("a forest", forest),
        *with_mean("MiniRocket", rocket),
    ]


def _speakers(data: Path, scratch: Path) -> dict[str, Path]:
    """For each speaker, a folder with their words in `test/` and the others' in `train/`."""
    with zipfile.ZipFile(data / "events" / _WORDS) as archive:
        speakers = {name: name.split("_")[1] for name in archive.namelist()}
        folders = {speaker: scratch / speaker for speaker in sorted(set(speakers.values()))}
        for speaker, folder in folders.items():
            for name, own in speakers.items():
                archive.extract(name, folder / ("test" if own == speaker else "train"))
    return folders


def _words(data: Path, scratch: Path) -> list[Row]:
    """Each speaker's core is tuned on the other five alone. It is timed on words with no pause between."""
    found = []
    for speaker, folder in _speakers(data, scratch).items():
        result = tuned(folder, scratch / "core", "--names", _NAMES, "--window", "auto", "--target", "c")
        (train, rate), (test, _) = _words_in(folder / "train"), _words_in(folder / "test")
        oselm.export(scratch / "core", scratch / f"{speaker} in C")
        some = [take.astype(int) for take in test.takes[:: len(test.takes) // _COUNTED_WORDS]]
        counted = play(scratch / f"{speaker} in C", some, processor=PROCESSORS["Cortex-M3"]).instructions
        costs = (
            result["predicted"]["c"]["ram"] / 1024,
            counted * rate / sum(map(len, some)) / 1e6,
            result["seconds"],
        )
        found.append(
            [
                result["score"]["fixed"],
                *_peers(_log_mel(train, rate), _log_mel(test, rate), 0, scratch),
                *costs,
            ]
        )
        print(speaker, *found[-1], result["command"].partition("--window")[2], file=sys.stderr, flush=True)
    ours, forest, rocket, ram, millions, seconds = np.transpose(found).tolist()
    return [
        *with_mean("spoken digits, by speaker", ours, 0.85),
        *with_mean("a forest", forest),
        *with_mean("MiniRocket", rocket),
        ("KB of RAM", ram, None, 32),
        ("million Cortex-M3 instructions a second of sound", millions, None, 5),
        ("seconds to tune", seconds, None, None),
    ]


def stream_of(
    words: Labelled, rate: int, rng: np.random.Generator
) -> tuple[Any, list[tuple[int, int, str]], Any]:
    """The words in a random order, amid noise; the rows and the class of each; and that noise alone."""
    parts, spans, size = list[Floats](), [], np.vstack(words.takes).std() * 10 ** (-_NOISE_DB / 20)
    for at in rng.permutation(len(words.takes)):
        parts += [np.zeros((int(rate * rng.uniform(*_PAUSE_SECONDS)), 1)), words.takes[at]]
        end = sum(map(len, parts))
        spans.append((end - len(parts[-1]), end, words.labels[at]))
    stream, quiet = (
        np.rint(each + size * rng.normal(size=each.shape)).clip(-32768, 32767).astype(np.int16)
        for each in (np.vstack([*parts, np.zeros((rate, 1))]), np.zeros((rate * _QUIET_SECONDS, 1)))
    )
    return stream, spans, quiet


def _heard(core: Path, words: Any, rate: int, scratch: Path) -> list[dict[str, str]]:
    """The rows of `run --predictions` for a WAV file of these words."""
    wavfile.write(scratch / "stream.wav", rate, words)
    oselm.run(core, predict=scratch / "stream.wav", files="parts", predictions=scratch / "heard.csv")
    with (scratch / "heard.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _unlike(got: Sequence[Any], wanted: Sequence[Any]) -> int:
    return sum(a != b for a, b in zip(got, wanted, strict=False)) + abs(len(got) - len(wanted))


def _stream(data: Path, scratch: Path) -> list[Row]:
    """Each seed holds out a speaker of its own. Its one design runs in `run`, as C and as Verilog."""
    folders, found = _speakers(data, scratch), []
    for seed in SEEDS:
        core = scratch / f"core{seed}"
        result = tuned(
            data / "events" / _WORDS, core, "--names", _NAMES, "--target", _BOARD, "--seed", str(seed)
        )
        words, rate = _words_in(folders[result["held_out"]["groups"][0]] / "test")
        stream, spans, quiet = stream_of(words, rate, np.random.default_rng(seed))
        events, design = _heard(core, stream, rate, scratch), read_design(core)
        meets = np.array(
            [
                [int(own["start"]) < end and start < int(own["end"]) for own in events]
                for start, end, _ in spans
            ]
        )
        is_once = (meets.sum(axis=1) == 1) & (meets @ meets.sum(axis=0) == 1)
        is_right = [
            events[at]["prediction"] == label
            for at, (*_, label) in zip(meets.argmax(axis=1), spans, strict=True)
        ]

        unit, classes = 2 ** design.formats["y"].fraction_bits, design.encoding.classes
        outputs = [[round(float(own[f"y[{name}]"]) * unit) for name in classes] for own in events]
        oselm.export(core, scratch / f"library{seed}", target="c")
        in_c = [each.outputs for each in play(scratch / f"library{seed}", [stream], listen=True).decisions]
        decisions = [[y.index(max(y)), max(y) - sorted(y)[-2]] for y in outputs]
        fed = feed(core, [Take(stream, listen=True)], "verilator", scratch / "verilog")
        found.append(
            [
                is_once.mean(),
                result["score"]["fixed"],
                100 * (result["score"]["fixed"] - np.mean(is_once & is_right)),
                len(_heard(core, quiet, rate, scratch)),
                _unlike(in_c, outputs),
                _unlike([each.fields for each in fed.decisions], decisions) + fed.rows_lost,
            ]
        )
    once, cut, loss, false, c, verilog = np.transpose(found).tolist()
    return [
        *with_mean("words found exactly once", once, 0.95),
        ("accuracy on the cut files", cut, None, None),
        *with_mean("points lost in the stream, with each miss as wrong", loss, None, 5),
        ("events in ten minutes of noise", false, None, 1),
        ("decisions of the C unlike those of run", c, None, 0),
        ("decisions of the Verilog unlike those of run", verilog, None, 0),
    ]


def _board(data: Path, scratch: Path) -> list[Row]:
    """`export` fails unless the design fits, meets the clock, and passes its self-test from the bitstream."""
    result = tuned(data / "events" / _WORDS, scratch / "core", "--names", _NAMES, "--target", _BOARD)
    bitstream = oselm.export(scratch / "core", scratch / "bundle")["bitstream"]
    cycles = result["predicted"]["sensor"]["cycles_per_row"] * result["reading"]["rate"]
    cells: list[Row] = [(name, [count], None, None) for name, count in bitstream["cells"].items()]
    return [
        *cells,
        ("MHz", [bitstream["fmax_mhz"]], bitstream["clock_mhz"], None),
        ("share of the clock that the sound needs", [cycles / 1e6 / bitstream["clock_mhz"]], None, 1),
        ("bitstreams verified", [bitstream["verified"]], 1, None),
    ]


if __name__ == "__main__":
    parts = {"series": _series, "words": _words, "stream": _stream, "board": _board}
    sys.exit(run_parts(parts, sys.argv[1:], "events"))
