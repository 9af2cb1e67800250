"""`make bench-c`: the C library's instructions beside float32's, and its memory beside what `export` says."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import oselm
from oselm.model.design.schema import Design
from oselm.model.engines.bit_true import fast_model
from oselm.model.numbers import Floats
from oselm.store.folder import read_design, read_split
from scripts.bench.common import Row, run_parts
from scripts.bench.sensor import NAMES, loads, predicted_column, words
from scripts.rigs.emulator import PROCESSORS, Firmware, Processor, compiled
from scripts.rigs.playing import Take, firmware_of, play

_STEPS, _WINDOWS, _RATE = 20, 4, 12_000


def _float_firmware(design: Design, processor: Processor, work: Path) -> Firmware:
    model = fast_model(design)
    model.load(design.trained_state() or design.initial_state())
    (P, beta), sizes = model.float_state, zip(("INPUTS", "HIDDEN", "OUTPUTS"), design.shape, strict=True)
    tables = {
        "alpha": design.exact("alpha").floats().T,
        "bias": design.exact("b").floats()[0],
        "first_P": P[np.tril_indices(len(P))],
        "first_beta": beta,
    }

    def braced(values: Floats) -> str:
        return "{" + ", ".join(braced(each) if values.ndim > 1 else f"{each:.9e}f" for each in values) + "}"

    lines = [f"#define {name} {size}\n" for name, size in sizes]
    for name, values in tables.items():
        lines.append(
            f"static const float {name}{''.join(f'[{each}]' for each in values.shape)} = {braced(values)};\n"
        )
    (work / "model.h").write_text("".join(lines), encoding="utf-8")
    source = Path(__file__).with_name("float_oselm.c")
    return Firmware(processor, [compiled(processor, source, work, f"-I{work}", "-ffp-contract=fast")], work)


def _instructions(firmware: Firmware, function: str, calls: list[tuple[Any, ...]]) -> float:
    """The mean number of instructions in a call."""
    counts = []
    for arguments in calls:
        firmware.call(function, *arguments)
        counts.append(firmware.instructions)
    return float(np.mean(counts))


def _steps(core: Path, scratch: Path, name: str) -> dict[str, float]:
    """The instructions of each kind of step on the design's own test rows, from its trained state."""
    design, bundle = read_design(core), scratch / core.name / "bundle"
    split, model = read_split(core, design), fast_model(design)
    assert split is not None
    oselm.export(core, bundle, target="c")
    x, t = (each[:_STEPS] for each in split.test)
    raw = model.words("x", x.clip(0, 1)).astype("<i2")
    integers, floats = (
        firmware_of(bundle, PROCESSORS[name], scratch),
        _float_firmware(design, PROCESSORS[name], scratch),
    )
    for firmware in (integers, floats):
        firmware.count()
        firmware.call("start")
    found = {
        "decide": _instructions(integers, "decide", [(row.tobytes(),) for row in raw]),
        "step": _instructions(
            integers, "step", [(row.tobytes(), int(own.argmax())) for row, own in zip(raw, t, strict=True)]
        ),
        "float": _instructions(
            floats,
            "step",
            [
                (row.astype("<f4").tobytes(), own.astype("<f4").tobytes())
                for row, own in zip(x, t, strict=True)
            ],
        ),
    }
    model.load(design.trained_state() or design.initial_state())
    model.train(model.words("x", x), model.words("t", t))
    wanted = model.float_state.beta
    got = np.frombuffer(floats.read(floats.symbols["beta"], 4 * wanted.size), "<f4").reshape(wanted.shape)
    return found | {"apart": float(np.abs(got - wanted).max() / np.abs(wanted).max())}


def _measured_memory(bundle: Path, scratch: Path) -> tuple[int, int]:
    """The deepest stack of the self-test, and the most flash, over the processors and -O2 and -Os."""
    stacks, flashes, script = [], [], (bundle / "test" / "script.bin").read_bytes()
    for processor in PROCESSORS.values():
        for level in ("-O2", "-Os"):
            own, player = (
                compiled(processor, bundle / name, scratch, level, f"-I{bundle / 'src'}")
                for name in ("src/oselm_learner.c", "test/player.c")
            )
            flashes.append(Firmware(processor, [own], scratch).flash)
            firmware = Firmware(processor, [own, player], scratch)
            if firmware.call("oselm_play", script) <= 0:
                raise RuntimeError(f"the self-test of {bundle} fails")
            stacks.append(firmware.stack)
    return max(stacks), max(flashes)


def _memory(core: Path, scratch: Path, most_ram: int | None = None) -> list[Row]:
    told = oselm.export(core, core / "bundle", target="c")["c"]
    stack, flash = _measured_memory(core / "bundle", scratch)
    return [
        (f"{core.name}: RAM that export gives", [told["ram"]], None, most_ram),
        ("... the struct and the deepest stack", [told["struct"] + stack], None, told["ram"]),
        ("... flash, at most what export gives", [flash], None, told["flash"]),
    ]


def _digits(_: Path, scratch: Path) -> list[Row]:
    own, other = scratch / "digits", scratch / "for the PYNQ"
    made = (
        oselm.design("digits", own, weights="random", target="c"),
        oselm.design("digits", other, weights="random"),
    )
    accuracies = [each["score"]["fixed"] for each in made]
    rows: list[Row] = [("test accuracy with --target c, and without", accuracies, None, None)]
    targets = {"Cortex-M3": (100_000, 6), "Cortex-M0+": (None, 3)}
    for name in PROCESSORS:
        found, (most, speed) = _steps(own, scratch, name), targets.get(name, (None, None))
        rows += [
            (f"{name}: instructions to decide and learn", [found["step"]], None, most),
            ("... to decide", [found["decide"]], None, None),
            ("... to learn in float32", [found["float"]], None, None),
            ("... times as fast as float32", [found["float"] / found["step"]], speed, None),
            ("... largest difference of their beta, as a share", [found["apart"]], None, 0.01),
            (
                "... to decide and learn in the PYNQ's formats",
                [_steps(other, scratch, name)["step"]],
                None,
                None,
            ),
        ]
    return rows + _memory(own, scratch, 9 * 1024)


def _bearings(data: Path, scratch: Path) -> list[Row]:
    (seen, files), core, told = loads(data), scratch / "bearings", scratch / "classes.csv"
    print(oselm.tune(seen, core, names=NAMES, window="auto", target="c")["command"], file=sys.stderr)
    oselm.run(core, predict=files, predictions=told)
    rows, encoding, bundle = _memory(core, scratch, 32 * 1024), read_design(core).encoding, core / "bundle"
    assert encoding.window is not None
    played = play(bundle, map(words, files), processor=PROCESSORS["Cortex-M3"], counts=False)
    got = [encoding.classes[each.answer] for each in played.decisions]
    wanted = predicted_column(told, "prediction")
    different = sum(a != b for a, b in zip(got, wanted, strict=False)) + abs(len(got) - len(wanted))
    rows += [
        ("decisions on a Cortex-M3", [len(got)], 1, None),
        ("... unlike those of run", [different], None, 0),
    ]
    signal, length, more = words(files[0]), encoding.window.length, _WINDOWS * encoding.window.hop
    for name, processor in PROCESSORS.items():
        millions = []
        for offer in (None, "always"):
            first, longer = (
                play(bundle, [Take(signal[:end], 0, offer)], processor=processor).instructions
                for end in (length, length + more)
            )
            millions.append((longer - first) / more * _RATE / 1e6)
        most = 10 if name in ("Cortex-M3", "Cortex-M4") else None
        rows += [
            (f"{name}: million instructions a second at 12 kHz", millions[:1], None, most),
            ("... if it also learns every window", millions[1:], None, None),
        ]
    return rows


def _estimates(data: Path, scratch: Path) -> list[Row]:
    """Designs of other kinds, and with long words."""
    normal = sorted((data / "sensors" / "bearing-sites").iterdir())[0] / "first"
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "iris": ("iris", {"target": "c"}),
        "iris in 80 bits": ("iris", {"fraction_bits": 80, "activation": "sigmoid"}),
        "regression": ("iris", {"task": "regress", "label": 1, "activation": "relu", "target": "c"}),
        "detector": (normal, {"task": "anomaly", "window": 256, "features": "stats,bands:16", "target": "c"}),
    }
    rows: list[Row] = []
    for name, (source, options) in kinds.items():
        oselm.design(source, scratch / name, weights="random", **options)
        rows += _memory(scratch / name, scratch)
    return rows


if __name__ == "__main__":
    sys.exit(run_parts({"digits": _digits, "bearings": _bearings, "estimates": _estimates}, sys.argv[1:]))
