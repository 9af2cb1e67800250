"""What the runners of outside tools share."""

import os
from pathlib import Path

import platformdirs


class ToolError(RuntimeError):
    """A tool is missing or failed. The message names the cause and the cure."""


def cache_folder() -> Path:
    """Where builds are kept from run to run."""
    return Path(os.environ.get("OSELM_CACHE") or platformdirs.user_cache_dir("oselm")).absolute()
