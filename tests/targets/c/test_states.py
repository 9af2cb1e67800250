"""A state as bytes: across a power cut, and between the C and the tool."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import oselm
from c_programs import built, bundle_of, ran
from helpers import arbitrary_design, paper_design
from oselm.host.program.safeguards import Safeguards
from oselm.host.states.state_file import COUNT_AT, HEADER_BYTES, MAGIC, NO_MEMORY, RuleMemory
from oselm.model.algorithms.updates import State
from oselm.model.program.sensor import Sensor
from oselm.store.folder import read_design
from oselm.store.states import loaded_start
from oselm.targets.c.library import Library, state_image
from scripts.rigs.designs import SENSORS, random_safeguards, subject_sensor
from scripts.rigs.playing import Device, Take

HERE = Path(__file__).parent
STORED = HERE.parents[1] / "stored"
LOADER = """#include <stdio.h>
#include "oselm_learner.h"
int main(int count, char **names)
{
    static uint8_t slots[2][OSELM_STATE_BYTES];
    static oselm_learner learner;
    for (int i = 1; i + 1 < count; i += 2) {
        for (int slot = 0; slot < 2; slot++) {
            FILE *file = fopen(names[i + slot], "rb");
            if (fread(slots[slot], 1, OSELM_STATE_BYTES, file) == 0) return 1;
            fclose(file);
        }
        printf("%d ", oselm_load(&learner, slots[0], slots[1]));
#ifdef TELLS_NEXT
        uint32_t next;
        const int slot = oselm_next_slot(slots[0], slots[1], &next);
        printf("%d %u, ", slot, (unsigned)next);
#endif
    }
    return 0;
}
"""


def resealed(content, at, byte):
    content = content[:at] + bytes([byte]) + content[at + 1 : -4]
    return content + zlib.crc32(content).to_bytes(4, "little")


@pytest.mark.parametrize("detects", [False, True])
def test_with_a_save_cut_short_at_every_byte_the_old_state_or_the_new_one_loads(
    detects, iris_proven, tmp_path
):
    library = Library(
        subject_sensor(SENSORS["sensor of alarms"]) if detects else Sensor(read_design(iris_proven))
    )
    program = built(bundle_of(library, tmp_path), HERE / "power_cut.c", *["-DDETECTS"] * detects)
    status, log = ran(program)
    old, new = map(int, log.split())
    assert (status, old + new) == (0, 4 * 3 * 2 * (len(library.shipped) + 1)) and 0 < new < old


def test_the_c_and_the_tool_take_the_same_slot(iris_proven, tmp_path):
    design = read_design(iris_proven)
    library, states = Library(Sensor(design)), (design.initial_state(), design.trained_state())
    (bundle_of(library, tmp_path) / "loader.c").write_text(LOADER)
    cases = [(1, 2, 1), (3, 2, 0), (5, 5, 0), (2**32 - 1, 0, 1), (0, 2**32 - 1, 0), (2, 3, None)]
    names = []
    for number, (*counts, wanted) in enumerate(cases):
        slots = [
            state_image(design, state, NO_MEMORY, count) for state, count in zip(states, counts, strict=True)
        ]
        slots[1] = slots[1][:-1] + bytes([slots[1][-1] ^ (wanted is None)])
        for slot, content in enumerate(slots):
            names.append(f"{number}-{slot}")
            (tmp_path / names[-1]).write_bytes(content)
        (tmp_path / "dump").write_bytes(b"".join(b"\xff" * 9 + each for each in slots))
        start = loaded_start(tmp_path / "dump", design)
        assert start.number == counts[wanted or 0] and all(
            map(np.array_equal, start.state, states[wanted or 0])
        )
    assert ran(built(tmp_path, "loader.c"), *names) == (0, "".join(f"{case[2] or 0} " for case in cases))


def test_the_c_checks_the_design_and_the_formats_and_only_the_tool_the_proof(tmp_path):
    design = paper_design("iris").design
    design = design.with_trained(design.initial_state(), None)
    library, (P, beta) = Library(Sensor(design)), design.trained_state()
    P_format, size = design.formats["P"], library.variables["P"].storage.size
    assert P_format.signed_width < 8 * size
    whole = library.shipped

    def with_corner(value):
        changed = P.copy()
        changed[0, 0] = value
        return state_image(design, State(changed, beta), NO_MEMORY, 1)

    cases = {
        "newer": (resealed(whole, len(MAGIC), 3), -1, "state format version 3"),
        "foreign": (resealed(whole, 20, whole[20] ^ 1), -1, "another design"),
        "filled": (resealed(whole, COUNT_AT - 3, whole[COUNT_AT - 3] ^ 1), -1, "other fills"),
        "flipped": (
            whole[:HEADER_BYTES] + bytes([whole[HEADER_BYTES] ^ 1]) + whole[HEADER_BYTES + 1 :],
            -1,
            "no state in it is whole",
        ),
        "above": (with_corner(P_format.maximum + 1), -1, "outside what the proof covers"),
        "below": (with_corner(P_format.minimum - 1), -1, "outside what the proof covers"),
        "negative": (resealed(whole, len(whole) - 7, 0x80), -1, "counts are not those"),
        "miscounted": (resealed(whole, len(whole) - 20, 6), -1, "no state in it is whole"),
        "indefinite": (with_corner(P_format.minimum), 0, "outside what the proof covers"),
    }
    (bundle_of(library, tmp_path) / "loader.c").write_text(LOADER)
    for name, (content, _, cause) in cases.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            loaded_start(tmp_path / name, design)
    told = ran(built(tmp_path, "loader.c"), *(name for name in cases for _ in range(2)))
    assert told == (0, "".join(f"{case[1]} " for case in cases.values()))
    for size in (0, 3, len(MAGIC), HEADER_BYTES, len(whole) - 1):
        (tmp_path / "short").write_bytes(whole[:size])
        with pytest.raises(ValueError, match="damaged"):
            loaded_start(tmp_path / "short", design)


def test_run_merge_and_export_take_such_a_file_and_write_one(cli, proven):
    design = read_design(proven)
    cli.json("run", proven, "--save-state", "a.json")
    cli.json("run", proven, "--save-state", "a.bin", "--binary")
    cli.json("run", proven, "--load-state", "a.bin", "--save-state", "b.bin", "--binary")
    cli.json("run", proven, "--load-state", "a.json", "--save-state", "b.json")
    cli.json("merge", proven, "a.json", "b.json", "-o", "m.json")
    cli.json("merge", proven, "a.bin", "b.bin", "-o", "m.bin", "--binary")
    for number, name in enumerate("abm", 1):
        binary, text = (loaded_start(Path(f"{name}.{kind}"), design) for kind in ("bin", "json"))
        assert binary.number == number and all(map(np.array_equal, binary.state, text.state))
    assert cli.json("export", proven, "-o", "c", "--target", "c", "--state", "m.bin")["start"] == "loaded"
    assert Path("c/state.bin").read_bytes()[HEADER_BYTES:-4] == Path("m.bin").read_bytes()[HEADER_BYTES:-4]

    cli.json("run", proven, "--save-state", "a.bin")  # one kind replaces the other
    Path("other.bin").write_bytes(foreign := resealed(Path("b.bin").read_bytes(), 20, 0))
    assert "another design" in cli.refusal("run", proven, "--save-state", "other.bin", "--binary")
    assert Path("other.bin").read_bytes() == foreign
    assert "add --save-state" in cli.refusal("run", proven, "--binary")


def test_a_stored_image_keeps_its_state_and_its_threshold(tmp_path):
    stored = STORED / "v4-site"
    oselm.run(
        stored,
        load_state=stored / "state.bin",
        predict=stored / "rows.csv",
        save_state=tmp_path / "state.json",
    )
    assert (tmp_path / "state.json").read_text() == (stored / "state.json").read_text()
    oselm.export(stored, tmp_path / "c", target="c")
    (tmp_path / "c" / "loader.c").write_text(LOADER)
    assert ran(built(tmp_path / "c", "loader.c"), *[stored / "state.bin"] * 2) == (0, "0 ")


@pytest.mark.parametrize(
    ("folder", "first", "second", "memory"),
    [
        (
            "0dc2471-classifier/proven",
            "after.bin",
            "classifier.bin",
            RuleMemory(None, (5, 0, 0, 4, 0, 0, 663)),
        ),
        ("0dc2471-detector", "state.bin", "detector.bin", RuleMemory(4241, (3,))),
    ],
)
def test_stored_images_of_both_versions_load_side_by_side(folder, first, second, memory, tmp_path):
    design, old, new = read_design(STORED / folder), STORED / folder / first, STORED / "image-v2" / second
    assert [each.read_bytes()[len(MAGIC)] for each in (old, new)] == [1, 2]
    was, start = loaded_start(old, design), loaded_start(new, design)
    assert (start.memory, start.number, was.number) == (memory, 2, 1)

    device = Device(bundle_of(Library(Sensor(design, memory)), tmp_path))  # it starts with counts
    for path, wanted in ((old, was), (new, start)):
        device.load(path.read_bytes())
        assert device.image(2) == state_image(design, wanted.state, wanted.memory, 2)
    assert device.image(2) == new.read_bytes()

    later, torn = tmp_path / "later", tmp_path / "torn"
    later.write_bytes(resealed(old.read_bytes(), COUNT_AT, 7))
    torn.write_bytes(later.read_bytes()[:-1] + bytes([later.read_bytes()[-1] ^ 1]))
    (tmp_path / "loader.c").write_text(LOADER)
    pairs = old, new, new, old, later, new, new, later, torn, old, torn, new
    told = ran(built(tmp_path, "loader.c", "-DTELLS_NEXT"), *pairs)
    assert told == (0, "1 0 3, 0 1 3, 0 1 8, 1 0 8, 1 0 2, 1 0 3, ")


def test_a_state_with_no_sites_threshold_takes_that_of_the_firmware(tmp_path):
    design = subject_sensor(SENSORS["sensor of alarms"]).design
    state, device = (
        design.trained_state(),
        Device(bundle_of(Library(Sensor(design, RuleMemory(9))), tmp_path)),
    )
    device.load(state_image(design.with_trained(state, design.trained.threshold / 2), state, NO_MEMORY, 1))
    assert device.image() == state_image(design, state, NO_MEMORY, 1)


#: A flipped bit may take a value beyond its format, so that a sum wraps.
WRAPPING = "-O2", "-fwrapv", "-fsanitize=address,bounds", "-fno-sanitize-recover=all"


@pytest.mark.parametrize("kind", [*SENSORS, 7, 30, 90])
def test_a_flipped_bit_is_never_saved_over_a_good_state(kind, draw, tmp_path):
    if kind in SENSORS:
        design = subject_sensor(SENSORS[kind]).design
    else:  # values of so many bits, and with 30 enough of them for an unrolled sum
        design = arbitrary_design(draw, (2, 12 if kind == 30 else 2, 2), kind, "proven")
    library = Library(
        Sensor(design.with_fields(safeguards=replace(random_safeguards(design, draw), follows=True)))
    )
    told = ran(built(bundle_of(library, tmp_path), HERE / "flips.c", flags=WRAPPING))
    # All but the header, the number of the counts and the checksum. A detector has its flag too.
    assert told == (0, f"{8 * (len(library.shipped) - HEADER_BYTES - 2 - 4 + design.detects)}\n")


def test_a_bit_that_flips_during_a_step_is_not_sealed_in(tmp_path):
    design = subject_sensor(SENSORS["sensor of classes"]).design.with_fields(safeguards=Safeguards())
    source = bundle_of(Library(Sensor(design)), tmp_path) / "src" / "oselm_learner.c"
    source.write_text(source.read_text().replace("/* k = g r */", "self->P[1] ^= 4;"))
    device = Device(tmp_path)
    good = device.image()
    assert device.play(Take(np.ones((1, design.size.inputs)), 0, "always", are_inputs=True))[0].learned
    with pytest.raises(ValueError, match="does not load"):
        device.load(device.image())
    device.load(good)
