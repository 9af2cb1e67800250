"""What the updates of P and of beta share."""

from dataclasses import dataclass, replace

from oselm.rtl.netlist import Wire
from oselm.rtl.pipeline import Pipeline
from oselm.rtl.proven.lanes import Choice
from oselm.rtl.proven.schedule import Steps
from oselm.rtl.signals import Sig


@dataclass(frozen=True)
class Updates:
    """`kept` is high in a step that stores an update: not in a probe, nor in a packet's first step."""

    steps: Steps
    kept: Sig
    leak_bits: int

    def current(self, net: Pipeline, name: str, old: Wire, new: Wire, valid: Wire) -> list[Choice]:
        """The old word, or the new one where that is kept."""
        return [
            (old, net.where(f"{name}_takes_old", valid, self.kept, invert=True)),
            (new, net.where(f"{name}_takes_new", valid, self.kept)),
        ]

    def times_mu(self, value: Wire) -> Wire:
        """The share of a value that leaks away."""
        return replace(value, fraction_bits=value.fraction_bits + self.leak_bits)
