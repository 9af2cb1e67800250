"""What the tests of the C library share."""

import subprocess
from pathlib import Path

from bundles import execute, need_program
from oselm.bundle.c_library import library_files
from oselm.bundle.writing import write_bundle
from scripts.rigs.emulator import STRICT

SANITISERS = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
ARDUINO = """#define LOW 0
#define INPUT_PULLUP 2
struct Port { void begin(long); int available(); float parseFloat(); template <class T> void println(T); };
extern Port Serial;
void pinMode(int, int);
int digitalRead(int);
"""


def bundle_of(library, folder):
    write_bundle(folder, library_files(library))
    return folder


def built(bundle, *sources, compiler="gcc", flags=("-O1", *SANITISERS)):
    """A program of the library and some more sources, which must give no warning."""
    own = sorted(bundle.glob("src/*.c"))
    status, log = execute(
        need_program(compiler), *STRICT, *flags, "-Isrc", *sources, *own, "-o", "program", cwd=bundle
    )
    assert (status, log) == (0, "")
    return bundle / "program"


def ran(program, *arguments):
    """The exit status and the output. The leak checker needs ptrace, which a container may forbid."""
    return execute(program, *arguments, cwd=program.parent, ASAN_OPTIONS="detect_leaks=0")


def played(bundle, script, compiler="gcc"):
    (bundle / "played.bin").write_bytes(bytes(script))
    return ran(built(bundle, "test/main.c", "test/player.c", compiler=compiler), "played.bin")


def example(program, rows, *arguments):
    text = "".join(",".join(map(str, row)) + "\r\n" for row in rows)
    done = subprocess.run(
        [Path(program).resolve(), *arguments],
        input=text,
        capture_output=True,
        text=True,
        check=False,
    )
    return done.returncode, (done.stdout + done.stderr).splitlines()


def assert_sketch_compiles(bundle):
    (bundle / "arduino.h").write_text(ARDUINO)
    sketch = "-include", "arduino.h", "-Isrc", "-x", "c++", "examples/learn/learn.ino"
    assert execute(need_program("g++"), "-Wall", "-Wextra", "-fsyntax-only", *sketch, cwd=bundle) == (0, "")
