"""From a table of data to a verified fixed-point OS-ELM core.

The names in `__all__` are the public interface. Every subpackage is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oselm.api.checking import check
    from oselm.api.designing import design
    from oselm.api.estimators import OSELMAnomalyDetector, OSELMClassifier, OSELMRegressor
    from oselm.api.exporting import export
    from oselm.api.reporting import report
    from oselm.api.reproducing import reproduce
    from oselm.api.running import run
    from oselm.api.simulating import simulate
    from oselm.api.stressing import stress
    from oselm.api.synthesising import synth

__all__ = [
    "OSELMAnomalyDetector",
    "OSELMClassifier",
    "OSELMRegressor",
    "check",
    "design",
    "export",
    "report",
    "reproduce",
    "run",
    "simulate",
    "stress",
    "synth",
]

# Loaded on first use, so that `oselm.host` needs NumPy alone and `oselm --help` is quick.
_MODULES = {
    **dict.fromkeys(("OSELMAnomalyDetector", "OSELMClassifier", "OSELMRegressor"), "estimators"),
    "check": "checking",
    "design": "designing",
    "export": "exporting",
    "report": "reporting",
    "reproduce": "reproducing",
    "run": "running",
    "simulate": "simulating",
    "stress": "stressing",
    "synth": "synthesising",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'oselm' has no attribute {name!r}")
    return getattr(import_module(f"oselm.api.{_MODULES[name]}"), name)
