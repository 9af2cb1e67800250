"""Files of each format version, as they were written. They must open whole in every later release.

A folder is named for its version of `design.json`, or for the commit that wrote it. Never write these files
again: add a folder for a new version.
"""

import csv
import hashlib
import json
import shutil
import subprocess
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import oselm
from c_programs import built
from oselm.data.later import read_later
from oselm.host.driver.core import Core
from oselm.host.driver.description import Description
from oselm.host.protocol.packets import unit_to_raw
from oselm.model.design.file import decode_design, encode_design
from oselm.rtl.convert import to_verilog
from oselm.store.folder import read_design
from oselm.store.records import RECORD_FILE, Unusable, keep_record, read_record
from oselm.store.states import loaded_start
from oselm.tb.hostile.trial import Recording
from scripts.rigs.instruments import WRITERS

STORED = Path(__file__).parent / "stored"

#: Plays lines to the C library: `e` ends a take, `p VALUES` prints a decision, and `l VALUES LABEL` learns.
#: The values are a row in the user's units if the design has a front end, and otherwise raw inputs.
PLAYER = r"""
#define OSELM_REAL double
#include <stdio.h>
#include "oselm_learner.h"

static oselm_learner learner;
static unsigned char state[OSELM_STATE_BYTES];

static void read_values(double *values, size_t count)
{
    while (count-- > 0 && scanf("%lf", values++) == 1) {}
}

static const oselm_decision *decide(void)
{
#ifdef OSELM_CHANNELS
    double values[OSELM_CHANNELS];
    oselm_word row[OSELM_CHANNELS];
    read_values(values, OSELM_CHANNELS);
    oselm_to_row(values, row);
    return oselm_feed(&learner, row);
#else
    double values[OSELM_INPUTS];
    oselm_input x[OSELM_INPUTS];
    read_values(values, OSELM_INPUTS);
    for (size_t i = 0; i < OSELM_INPUTS; i++) x[i] = (oselm_input)values[i];
    return oselm_decide(&learner, x);
#endif
}

int main(void)
{
    char order;
    oselm_init(&learner);
    while (scanf(" %c", &order) == 1) {
        const oselm_decision *decision = order == 'e' ? NULL : decide();
        double label = 0;
        read_values(&label, order == 'l');
#ifdef OSELM_FRAME
        static char last_order; /* an event is decided at its end, and takes the order of its rows */
        static double last_label;
        if (order == 'e') decision = oselm_end_take(&learner), order = last_order, label = last_label;
        last_order = order, last_label = label;
#elif defined(OSELM_CHANNELS)
        if (order == 'e') oselm_end_take(&learner);
#endif
        if (!decision) continue;
#ifdef OSELM_CLASSES
        if (order == 'l') oselm_learn(&learner, (size_t)label, true);
        for (size_t i = 0; order == 'p' && i < OSELM_CLASSES; i++) printf("%a ", oselm_real(decision->y[i]));
#else
        if (order == 'l') oselm_learn(&learner, true);
        if (order == 'p') printf("%a ", oselm_real(decision->score));
#endif
    }
    FILE *file = fopen("after.bin", "wb");
    fwrite(state, 1, oselm_save(&learner, 1, 0, state, sizeof state), file);
    return fclose(file);
}
"""


def each(pattern, but=None):
    folders = sorted(path.parent for path in STORED.glob(pattern) if path.parent.name != but)
    return pytest.mark.parametrize("stored", folders, ids=lambda path: f"{path.parent.name}-{path.name}")


class Job(NamedTuple):
    """What a release did with a design: from state.json it learned any `train`, and answered `predict`."""

    train: Path | None
    predict: Path
    after: Path
    outputs: list[float]


def job_of(stored):
    with (stored / "predictions.csv").open(newline="") as file:
        lines = [*csv.DictReader(file)]
    found = [float(line[name]) for line in lines for name in line if name.startswith(("y[", "anomaly_score"))]
    if stored.parent == STORED:  # a site
        return Job(None, min(stored.glob("[lr]*.csv")), stored / "state.json", found)
    rows = (STORED if stored.parent.name == "v1" else stored.parent) / "rows.csv"
    return Job(rows, rows, stored / "after.json", found)


def takes_of(path, design):
    """The rows of a file by name. `run` ends a take where the label changes."""
    with path.open(newline="") as file:
        rows = [*csv.DictReader(file)]
    labels = design.encoding.labels
    return [[*take] for _, take in groupby(rows, lambda row: [row[name] for name in labels])]


def learned(path, design):
    return [matrix.tolist() for matrix in loaded_start(path, design).state]


def first_predictions(stored):
    """Those with no state loaded. The file is named for the state that the design starts from."""
    return next(stored.glob("*_predictions.csv"))


def outputs(folder):
    return {"save_state": folder / "state.json", "predictions": folder / "predictions.csv"}


def cells(path):
    """Those of a file of predictions, but for the places, which name the folder that it was run in."""
    with path.open(newline="") as file:
        lines = list(csv.reader(file))
    return [line[:-3] for line in lines] if lines[0][-1] == "end" else lines


def predictions(path):
    return [(name, [*map(float, outputs)]) for name, *outputs in cells(path)[1:]]


def as_given(take, design):
    """A take as the driver wants it, and its labels."""
    return ([take], take[-1:]) if design.encoding.has_events else (take, take)


@each("**/design.json")
def test_a_migrated_design_keeps_its_hash_and_loses_nothing_when_it_is_written_again(stored):
    design, text = read_design(stored), (stored / "design.json").read_text()
    assert design.digest() == json.loads((stored / "state.json").read_text())["design"]
    assert not loaded_start(stored / "state.json", design).notes
    content = encode_design(design)
    assert decode_design(content, "again") == design

    def leaves(value, *path):
        if not isinstance(value, dict):
            return {path: value}
        return {at: leaf for key, each in value.items() for at, leaf in leaves(each, *path, key).items()}

    again = leaves(json.loads(content))
    changed = {path[-1] for path, value in leaves(json.loads(text)).items() if again.get(path) != value}
    assert changed - {"version", "label"} == ({"spectrum"} if 'spectrum": false' in text else set())


@each("*/*/design.json")
def test_a_stored_design_and_state_give_the_stored_results(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / stored.name)
    files = {"save_state": tmp_path / "after.json", "predictions": tmp_path / "predictions.csv"}
    rows = job_of(stored).predict
    oselm.run(folder, load_state=folder / "state.json", train=rows, predict=rows, learn="all", **files)
    got, wanted = (json.loads((place / "after.json").read_text()) for place in (tmp_path, folder))
    assert (got["design"], got["P"], got["beta"]) == (wanted["design"], wanted["P"], wanted["beta"])
    assert cells(files["predictions"]) == cells(folder / "predictions.csv")
    assert oselm.check(folder)["holds"] == (folder.name == "proven")
    oselm.run(folder, save_state=tmp_path / "state.json")
    assert (tmp_path / "state.json").read_text() == (folder / "state.json").read_text()
    if stored.parent.name == "v1":  # streams are still of that version
        assert len(Recording.load(folder / "stream.npz", read_design(folder)).x) == 18


@each("*/*/core.json")
def test_a_stored_design_predicts_from_its_own_state(stored, tmp_path):
    result = oselm.run(stored, predict=stored.parent / "rows.csv", predictions=tmp_path / "y.csv")
    assert cells(tmp_path / "y.csv") == cells(first_predictions(stored))
    assert first_predictions(stored).name == f"{result['start']}_predictions.csv"
    assert any("initial state" in note for note in result["notes"]) == (result["start"] == "initial")


@each("*/*/core.json")
@pytest.mark.filterwarnings("ignore:this core is NOT PROVEN")
def test_a_stored_bundle_gives_the_stored_results(stored, tmp_path, compiler):
    (tmp_path / "core.v").write_bytes(to_verilog(read_design(stored)))
    design = read_design(stored)
    takes = [as_given(take, design) for take in takes_of(stored.parent / "rows.csv", design)]
    rows, labels = ([each for part in parts for each in part] for parts in zip(*takes, strict=True))
    with Core(stored, bitstream=tmp_path / "core.v", virtual=True) as core:

        def answers():
            found = {core.predict: [], core.decision_function: []}
            for take, _ in takes:
                for call, results in found.items():
                    results += call(take).tolist()
                    core.end_take()
            return list(zip(*found.values(), strict=True))

        assert answers() == predictions(first_predictions(stored))
        core.load_state(stored / "state.json")
        core.partial_fit(rows, labels, learn="all")
        assert answers() == predictions(stored / "predictions.csv")
        core.save_state(tmp_path / "after.json")
    got, wanted = (json.loads((place / "after.json").read_text()) for place in (tmp_path, stored))
    assert (got["design"], got["P"], got["beta"]) == (wanted["design"], wanted["P"], wanted["beta"])


@pytest.mark.thorough
@each("**/design.json")
@pytest.mark.filterwarnings("ignore:this core is NOT PROVEN")
def test_the_verilog_of_a_stored_design_gives_the_stored_results(stored, tmp_path, compiler):
    """With any sensor core, which then computes the features."""
    design, job = read_design(stored), job_of(stored)
    oselm.export(shutil.copytree(stored, tmp_path / "core"), tmp_path / "bundle", target="pynq-z1")
    with Core(tmp_path / "bundle", virtual=True) as core:
        assert (type(core._port).__name__ == "SensorPort") == bool(design.encoding.front_end)
        core.load_state(stored / "state.json")
        for take in takes_of(job.train, design) if job.train else ():
            rows, labels = as_given(take, design)
            core.partial_fit(rows, None if design.detects else labels, learn="all")
            core.end_take()
        answer = {"classify": core.decision_function, "regress": core.predict, "anomaly": core.anomaly_scores}
        found = []
        for take in takes_of(job.predict, design):
            found += answer[design.task](as_given(take, design)[0]).ravel().tolist()
            core.end_take()
        core.save_state(tmp_path / "after.json")
    assert found == job.outputs
    assert learned(tmp_path / "after.json", design) == learned(job.after, design)


def lines_for_c(order, path, design):
    encoding = design.encoding
    if not encoding.front_end:
        samples = read_later(path, encoding, {}, to_train=True)
        x = unit_to_raw(samples.x.clip(0, 1), design.formats["x"].fraction_bits).tolist()
        labels = samples.targets.argmax(axis=1) if encoding.classes else np.zeros(len(x))
        return [
            [order, *row, label] if order == "l" else [order, *row]
            for row, label in zip(x, labels, strict=True)
        ]
    lines = []
    for take in takes_of(path, design):
        label = [encoding.classes.index(take[0][encoding.labels[0]])] if order == "l" else []
        lines += [[order, *map(row.get, encoding.features), *label] for row in take] + [["e"]]
    return lines


@pytest.mark.thorough
@each("**/design.json", but="aa")  # the C library needs method proven
def test_the_c_of_a_stored_design_gives_the_stored_results(stored, tmp_path):
    design, job, bundle = read_design(stored), job_of(stored), tmp_path / "bundle"
    oselm.export(stored, bundle, target="c", state=stored / "state.json")
    stem = next(bundle.glob("src/*_learner.h")).name.removesuffix("_learner.h")
    (bundle / "player.c").write_text(
        PLAYER.replace("oselm_", f"{stem}_").replace("OSELM_", f"{stem.upper()}_")
    )
    lines = lines_for_c("l", job.train, design) if job.train else []
    text = "\n".join(" ".join(map(str, line)) for line in lines + lines_for_c("p", job.predict, design))
    program = built(bundle, "player.c", flags=("-O1",))
    done = subprocess.run([program], cwd=bundle, input=text, capture_output=True, text=True, check=True)
    assert [*map(float.fromhex, done.stdout.split())] == job.outputs
    assert learned(bundle / "after.bin", design) == learned(job.after, design)


@each("**/design.json")
def test_a_result_is_tied_to_the_stored_file_and_not_to_its_migration(stored, tmp_path):
    folder, design = shutil.copytree(stored, tmp_path / "core"), read_design(stored)
    content, record = (folder / "design.json").read_bytes(), folder / "sim" / "icarus" / RECORD_FILE
    record.parent.mkdir(parents=True)
    keep_record(record, design, None, {"notes": []})
    assert json.loads(record.read_text())["design"] == hashlib.sha256(content).hexdigest()
    (folder / "design.json").write_bytes(content.replace(b"\n", b"\r\n"))
    assert read_record(record, design, b"") == {"notes": []}
    # The folder may have been given another design while a command worked on this one.
    keep_record(record, design.with_fields(seed=design.seed + 1), None, {"notes": []})
    with pytest.raises(Unusable, match="have changed since"):
        read_record(record, design, b"")


@pytest.mark.parametrize("name", ["no_x.lvm", "impulse.json"])
def test_an_old_design_reads_every_format_that_a_new_one_does(name, tmp_path):
    encoding = read_design(STORED / "v1" / "proven").encoding
    values, options = np.arange(120).reshape(40, 3) % 2, {"by_position": True}
    (tmp_path / name).write_bytes(WRITERS[name](values))
    assert (
        read_later(tmp_path, encoding, options, to_train=False).x.tolist() == encoding.scale(values).tolist()
    )


@each("v5-safeguards/*/core.json")
def test_a_description_is_written_as_it_was(stored):
    assert Description.read(stored / "core.json").encode() == (stored / "core.json").read_bytes()


@each("*/*/stress")
def test_a_stored_result_is_still_that_of_its_design(stored, tmp_path):
    record, design = shutil.copytree(stored, tmp_path / "core") / "stress" / RECORD_FILE, read_design(stored)
    content, result = record.read_bytes(), read_record(record, design, b"")
    keep_record(record, design, None, result)
    assert record.read_bytes() == content
    assert [(stream["name"], stream["steps"]) for stream in result["streams"]] == [("zeros", 50)]


def test_a_stored_site_keeps_its_threshold(tmp_path):
    stored = STORED / "v4-site"
    files = outputs(tmp_path)
    oselm.run(stored, predict=stored / "rows.csv", load_state=stored / "state.json", **files)
    assert all(path.read_text() == (stored / path.name).read_text() for path in files.values())


def test_a_stored_state_keeps_its_counts_and_goes_on_from_them(tmp_path):
    stored = STORED / "v5-safeguards" / "proven"
    assert json.loads((stored / "counted.json").read_text())["version"] == 3
    files = {"load_state": stored / "counted.json", "save_state": tmp_path / "after.json"}
    result = oselm.run(stored, train=stored / "lopsided.csv", **files)
    assert (
        result["waiting_for"]
        and files["save_state"].read_text() == (stored / "counted_after.json").read_text()
    )


@pytest.mark.parametrize("name", ["v1", "v3", "0dc2471-classifier"])
def test_an_old_design_learns_safely_too(name, tmp_path):
    stored = STORED / name / "proven"
    header, *rows = job_of(stored).predict.read_text().splitlines()
    label = rows[0].rpartition(",")[2]
    (tmp_path / "idle.csv").write_text(
        "\n".join([header, *[row for row in rows if row.endswith(label)] * 200])
    )
    result = oselm.run(stored, train=tmp_path / "idle.csv", margin=9)
    assert (result["learned"], len(result["waiting_for"])) == (
        64,
        len(read_design(stored).encoding.classes) - 1,
    )


def test_a_stored_binary_state_is_the_stored_state(tmp_path):
    stored = STORED / "0dc2471-classifier" / "proven"
    oselm.run(
        stored, load_state=stored / "after.bin", predict=stored.parent / "rows.csv", **outputs(tmp_path)
    )
    assert (tmp_path / "state.json").read_text() == (stored / "after.json").read_text()
    assert cells(tmp_path / "predictions.csv") == cells(stored / "predictions.csv")


@pytest.mark.parametrize("name", ["state.json", "state.bin"])
def test_a_stored_site_with_a_front_end_gives_the_stored_alarms(name, tmp_path):
    stored, files = STORED / "0dc2471-detector", outputs(tmp_path)
    oselm.run(stored, predict=stored / "later.csv", load_state=stored / name, **files)
    assert files["save_state"].read_text() == (stored / "state.json").read_text()
    assert cells(files["predictions"]) == cells(stored / "predictions.csv")


def test_a_stored_detector_s_bundle_gives_the_stored_alarms(tmp_path, compiler):
    stored = STORED / "0dc2471-detector"
    (tmp_path / "core.v").write_bytes(to_verilog(read_design(stored)))
    later = np.loadtxt(stored / "later.csv", delimiter=",", skiprows=1)
    wanted = np.loadtxt(stored / "predictions.csv", delimiter=",", skiprows=1)
    with Core(stored, bitstream=tmp_path / "core.v", virtual=True) as core:
        core.load_state(stored / "state.json")
        assert core.anomaly_scores(later).tolist() == wanted[:, 0].tolist()
        core.end_take()
        assert core.alarms(later).tolist() == wanted[:, 1].astype(bool).tolist()
