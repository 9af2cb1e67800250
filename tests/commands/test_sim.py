import json
from pathlib import Path

import pytest

from helpers import quickest_to_start, slow


def test_a_good_core(cli, folder, simulator):
    result = cli.json("sim", folder, "--simulator", simulator, "--samples", 12, "--seed", 3)
    assert (result["samples"], result["mismatches"], result["saturations"]) == (12, 0, 0)
    n, hidden, m = 4, 5, 3
    assert result["cycles_per_train"] > 4 * hidden**2 + (2 * m + n + 1) * hidden
    assert result["cycles_per_train"] > result["cycles_per_predict"] > (n + m) * hidden
    assert result["predicted"] == {key: result[key] for key in result["predicted"]}


@pytest.mark.parametrize("simulator", ["icarus", slow("verilator")], indirect=True)
def test_waves(cli, folder, simulator):
    result = cli.json("sim", folder, "--simulator", simulator, "--samples", 2, "--waves")
    assert Path(result["waves"]).stat().st_size > 10_000


def test_the_folders_own_verilog_is_what_is_tested(cli, folder):
    path = folder / "oselm_core.v"
    path.write_text(
        "// edited\n" + path.read_text().replace("assign gamma9_exact = ", "assign gamma9_exact = 1 + ")
    )
    status, out, _ = cli("sim", folder, "--simulator", quickest_to_start(), "--samples", 4)
    assert status == 1
    assert "READ_STATE, word" in out


def test_an_edited_design_gets_new_verilog_and_its_saturations_fail(cli, folder):
    document = json.loads((folder / "design.json").read_text())
    document["formats"]["y"]["integer_bits"] = -3
    (folder / "design.json").write_text(json.dumps(document))
    (folder / "samples.npz").unlink()
    result = cli.json("sim", folder, "--simulator", quickest_to_start(), "--samples", 8, status=1)
    assert (result["mismatches"], len(result["notes"]), result["proven"]) == (0, 3, False)
    assert (folder / "oselm_core.v.old").exists()
    assert result["saturations"] == result["saturations_by_variable"]["y"] > 0


@pytest.mark.parametrize(
    ("options", "cure"),
    [(["--simulator", "icarus"], "iverilog"), (["--simulator", "verilator"], "g++"), ([], "iverilog")],
)
def test_a_missing_simulator_is_named(cli, folder, monkeypatch, options, cure):
    monkeypatch.setenv("PATH", "")
    assert cure in cli.refusal("sim", folder, *options)


def test_verilog_that_does_not_compile(cli, folder, simulator):
    with (folder / "oselm_core.v").open("a") as file:
        file.write("nonsense\n")
    assert "build.log" in cli.refusal("sim", folder, "--simulator", simulator, "--samples", 2)
