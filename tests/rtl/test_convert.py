import re
import subprocess

from helpers import need
from oselm.flow.folder import read_design
from oselm.rtl.convert import to_verilog


def test_the_same_design_gives_the_same_verilog(iris_aa):
    assert to_verilog(read_design(iris_aa)) == (iris_aa / "oselm_core.v").read_bytes()


def test_every_process_is_clocked(iris_aa, iris_proven):
    """A combinational `always` can stay X from power-up, and can hide a latch."""
    for folder in (iris_aa, iris_proven):
        assert set(re.findall(r"always @\((.*?)\)", (folder / "oselm_core.v").read_text())) == {
            "posedge aclk"
        }


def test_it_is_plain_verilog_2001(iris_aa, tmp_path):
    need("icarus")
    command = ["iverilog", "-g2001", "-o", tmp_path / "out", iris_aa / "oselm_core.v"]
    process = subprocess.run(command, capture_output=True, check=False)
    assert (process.returncode, process.stderr) == (0, b"")


def test_variables_keep_their_names(iris_aa):
    verilog = (iris_aa / "oselm_core.v").read_text()
    for name in read_design(iris_aa).variables:
        assert f" {name}_overflow_event_counter_value" in verilog
