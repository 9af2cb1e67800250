"""Find Coq, compile the general proof once, and run Coq on a file that uses it."""

import hashlib
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from oselm.support.cache import cache_folder
from oselm.support.errors import ToolError

#: The files of `theory/`. Each needs only those before it.
THEORY = (
    "Step",
    "Wrapping",
    "Checker",
    "Algebra",
    "Induction",
    "Rounding",
    "Witnesses",
    "Hidden",
    "Soundness",
)
_OLDEST = (8, 16)
_INSTALL = "install Coq 8.16, as by `apt install coq` on Debian 12, or `opam install coq.8.16.1`"
_CHECKSUM = "checksum"


class Coq(NamedTuple):
    """An installed `coqc`, or the `rocq` that takes its place from version 9 on."""

    program: str
    version: str

    @property
    def compiler(self) -> list[str]:
        """The command that compiles a file."""
        return [self.program, *["compile"] * (Path(self.program).stem == "rocq")]


class Rejected(ToolError):
    """Coq did not compile a file."""


def find_coq() -> Coq:
    """The one on the PATH. Raises ToolError, which says how to install it."""
    if (program := shutil.which("coqc") or shutil.which("rocq")) is None:
        raise ToolError(
            f"coqc is not on the PATH, and nor is rocq; {_INSTALL}. Plain `oselm check` needs no Coq"
        )
    program = str(Path(program).absolute())
    said = subprocess.run(
        [program, "--version"], capture_output=True, encoding="utf-8", errors="replace"
    ).stdout
    if (found := re.search(r"version ((\d+)\.(\d+)[\w.+]*)", said)) is None:
        raise ToolError(f"{program} does not tell its version; {_INSTALL}")
    if (int(found[2]), int(found[3])) < _OLDEST:
        raise ToolError(f"{program} is Coq {found[1]}, which is too old; {_INSTALL}")
    return Coq(program, found[1])


def theory() -> dict[str, bytes]:
    """The sources of the general proof, by their file names."""
    return {
        f"{name}.v": (files(__package__) / "theory" / f"{name}.v").read_text("utf-8").encode()
        for name in THEORY
    }


@dataclass(frozen=True)
class Library:
    """The general proof, compiled in a folder."""

    coq: Coq
    folder: Path

    def build(self) -> None:
        """Compile it afresh."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for name, source in theory().items():
            (self.folder / name).write_bytes(source)
            try:
                self._compile(self.folder / name)
            except Rejected as error:
                raise ToolError(f"{error}; if its version is the cause, {_INSTALL}") from None
        (self.folder / _CHECKSUM).write_bytes(self._checksum())

    def is_whole(self) -> bool:
        """Whether a build was finished, and nothing of it has changed since."""
        try:
            return (self.folder / _CHECKSUM).read_bytes() == self._checksum()
        except OSError:
            return False

    def run(self, source: str) -> str:
        """What Coq prints as it compiles this. Raises `Rejected` if it does not."""
        with tempfile.TemporaryDirectory() as name:
            path = Path(name) / "Instance.v"
            path.write_text(source, encoding="utf-8")
            return self._compile(path)

    def _checksum(self) -> bytes:
        parts = (hashlib.sha256((self.folder / f"{name}.vo").read_bytes()).hexdigest() for name in THEORY)
        return "\n".join(parts).encode()

    def _compile(self, path: Path) -> str:
        library = str(self.folder.absolute())
        command = [*self.coq.compiler, "-q", "-noglob", "-w", "none", "-Q", library, "Oselm", path.name]
        done = subprocess.run(
            command, cwd=path.parent, capture_output=True, encoding="utf-8", errors="replace"
        )
        if done.returncode:
            said = " ".join(done.stderr.split())[:400] or f"it ended with status {done.returncode}"
            raise Rejected(f"Coq {self.coq.version} failed on {path.name}: {said}")
        return done.stdout


@contextmanager
def cached_library(coq: Coq) -> Iterator[Library]:
    """From the user's cache. If that cannot be written, it is built for this one use."""
    program = Path(coq.program).resolve().stat()  # another build of Coq cannot read these files
    key = hashlib.sha256(repr((theory(), coq, program.st_size, program.st_mtime_ns)).encode()).hexdigest()
    library = Library(coq, cache_folder() / "coq" / key[:24])
    with ExitStack() as stack:
        if not library.is_whole():
            try:
                library.folder.mkdir(parents=True, exist_ok=True)
                with FileLock(library.folder / "lock"):
                    if not library.is_whole():
                        library.build()
            except OSError:
                library = Library(coq, Path(stack.enter_context(tempfile.TemporaryDirectory())))
                library.build()
        yield library
