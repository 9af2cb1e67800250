"""A core's options, with what follows from them."""

from oselm.model.algorithms.activation import Activation
from oselm.options.core import CoreOptions
from oselm.targets.known import target_named
from oselm.targets.target import Target


class Options(CoreOptions):
    """The weights and the activation are settled."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is None:
            self.weights = "learned" if self.method == "proven" else "random"
        if self.activation is None:  # learning adds nothing to a linear classifier or regressor
            self.activation = "tanh" if self.weights == "learned" and self.task != "anomaly" else "identity"

    @property
    def function(self) -> Activation:
        """The true activation."""
        assert self.activation is not None
        return Activation(self.activation)

    @property
    def board(self) -> Target:
        """The target that formats and lanes are chosen for."""
        return target_named(self.target)
