"""The long form of ingest's fuzz test: any message must give valid readings or a reject.

python -m benchmarks.ingest_fuzz [--messages 200000] [--seed 1]
"""

import argparse

from tests.connectors.ingest.fuzz import fuzz


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--messages", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    read = fuzz(arguments.seed, arguments.messages)
    print(f"{read:,} of {arguments.messages:,} damaged messages gave readings, and the others a reject")


if __name__ == "__main__":
    main()
