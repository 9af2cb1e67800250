"""The user's cache of builds."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Where builds are kept from run to run."""
    return Path(os.environ.get("OSELM_CACHE") or platformdirs.user_cache_dir("oselm")).absolute()
