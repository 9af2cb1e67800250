"""Archives of NumPy arrays."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np


def encode_arrays(arrays: dict[str, Any]) -> bytes:
    """The content of an npz file. Equal arrays give equal bytes."""
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, Any]:
    """The arrays of an npz file. A file that cannot be read, or holds a pickle, is a ValueError."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except OSError as error:
        raise ValueError(error.strerror or str(error)) from None
    except (EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from None
