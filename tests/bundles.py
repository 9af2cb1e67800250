"""What the tests of `oselm export` share."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from oselm.commands.export import export
from oselm.model.design.file import encode_design

TOOLS = Path(sys.executable).parent

#: Has the ports of a core, and sends back what it gets.
ECHO = """module oselm_core (
    input aclk, input aresetn,
    input [63:0] s_axis_tdata, input [7:0] s_axis_tkeep, input s_axis_tlast, input s_axis_tvalid,
    output s_axis_tready,
    output [63:0] m_axis_tdata, output [7:0] m_axis_tkeep, output m_axis_tlast, output m_axis_tvalid,
    input m_axis_tready);
    assign {m_axis_tdata, m_axis_tkeep, m_axis_tvalid} = {s_axis_tdata, s_axis_tkeep, s_axis_tvalid};
    assign s_axis_tready = m_axis_tready;
    assign m_axis_tlast = s_axis_tlast;
endmodule
"""
ENDLESS = ECHO.replace("m_axis_tlast = s_axis_tlast", "m_axis_tlast = 0")


def need_program(name):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("OSELM_REQUIRE_SIMULATORS") else pytest.skip)(
            f"{name} is not installed"
        )
    return name


def execute(*command, cwd, **env):
    """The exit status, and all that was printed."""
    done = subprocess.run(
        [*map(str, command)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in env.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1200,
        check=False,
    )
    return done.returncode, done.stdout


def killed(step, work):
    """Whether a child that works was killed, by SIGKILL, at this one of its steps on the disk."""
    child = os.fork()
    if child == 0:
        steps = itertools.count()

        def counted(real):
            return lambda *given, **more: (
                os.kill(os.getpid(), signal.SIGKILL) if next(steps) == step else real(*given, **more)
            )

        try:
            for name in ("fsync", "replace", "rmdir", "unlink"):
                setattr(os, name, counted(getattr(os, name)))
            work()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def export_design(design, place):
    """The bundle of a design, from a folder with no rows."""
    (place / "design").mkdir(parents=True)
    (place / "design" / "design.json").write_bytes(encode_design(design))
    export(place / "design", place / "a bundle")
    return place / "a bundle"


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }
