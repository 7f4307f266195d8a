"""The long form of the engine's fuzz test. It prints each seed that fails, and exits with 1 if any did.

python -m benchmarks.fuzz_engine [--seeds 500] [--first 100] [--model auto]
"""

import argparse
import logging
import traceback

from tests.stream.engine.fuzzing import fuzz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--records", type=int, default=2_000, help="for each seed")
    parser.add_argument("--model", default="auto")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    failures = 0
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        try:
            fuzz(seed, arguments.model, arguments.records)
        except Exception:
            failures += 1
            print(f"seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
    print(f"{failures} of {arguments.seeds} seeds failed")
    raise SystemExit(failures > 0)


if __name__ == "__main__":
    main()
