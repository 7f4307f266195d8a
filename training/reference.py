"""Stores what JAX makes of the shipped weights, for the test that holds the kernels to it.

python -m training.reference
"""

import numpy as np

from kilocast.models.pretrained.network import WEIGHTS_FILE
from tests.models.pretrained.windows import REFERENCE, inputs
from training.network import forward


def write_reference() -> None:
    with np.load(WEIGHTS_FILE) as weights:
        np.save(REFERENCE, np.asarray(forward(dict(weights), *inputs())))


if __name__ == "__main__":
    write_reference()
