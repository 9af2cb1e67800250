"""What a design may be. The command line reads this too, so it imports no library."""

from typing import Literal

Task = Literal["classify", "regress", "anomaly"]
Method = Literal["proven", "aa", "ia", "sim"]
Weights = Literal["random", "learned"]
ActivationName = Literal["identity", "relu", "sigmoid", "tanh"]

MAX_LEAK_BITS = 48
#: The most inputs, hidden nodes and outputs.
MAX_SIZE = 4096
