"""Trains the network on a folder of load series, and writes its weights.

python -m training FOLDER [--steps 22000] [--seed 0] [--out models/pretrained/weights.npz]
"""

import argparse
from pathlib import Path

import numpy as np

from kilocast.models.pretrained.network import WEIGHTS_FILE
from training.corpus import lay_out, read_meters, split, with_sums
from training.fit import fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=22_000, help="batches of 512 targets")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    arguments = parser.parse_args()
    random = np.random.default_rng(arguments.seed)
    meters, held_out = split(read_meters(arguments.folder), random)
    print(f"{len(meters)} meters to train on, {len(held_out)} held out", flush=True)
    weights = fit(lay_out(with_sums(meters, random)), lay_out(held_out), arguments.steps, arguments.seed)
    np.savez(arguments.out, **weights)


if __name__ == "__main__":
    main()
