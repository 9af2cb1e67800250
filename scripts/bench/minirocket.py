"""aeon's MiniRocket, as a peer. It runs in an environment of its own, as aeon holds NumPy and SciPy back.

The arguments are a file with the arrays `train`, `labels` and `test`, and a seed. It prints each test label.
"""

import sys

import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier

if __name__ == "__main__":
    arrays = np.load(sys.argv[1])
    model = MiniRocketClassifier(random_state=int(sys.argv[2])).fit(arrays["train"], arrays["labels"])
    print(*model.predict(arrays["test"]), sep="\n")
