"""What a design may be. The command line reads this too, so it imports no library."""

from typing import Final, Literal

TargetName = Literal["pynq-z1", "ulx3s-12f", "ulx3s-25f", "ulx3s-45f", "ulx3s-85f", "c"]
Task = Literal["classify", "regress", "anomaly"]
Method = Literal["proven", "aa", "ia", "sim"]
Weights = Literal["random", "learned"]
ActivationName = Literal["identity", "relu", "sigmoid", "tanh"]

#: The target that is no board: a C library, for a microcontroller.
C_TARGET: Final = "c"

MAX_LEAK_BITS = 48
#: The most inputs, hidden nodes and outputs.
MAX_SIZE = 4096
