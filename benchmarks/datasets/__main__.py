"""Downloads public sets, checks their hashes, and converts them to the form that the benchmarks read.

    python -m benchmarks.datasets [SET ...] [--data FOLDER]

sources.json pins each file to a commit of the repository that holds a copy. docs/benchmarks.md has the credits.
"""

import argparse
import hashlib
import io
import json
import sys
from pathlib import Path
from urllib.parse import quote

import urllib3

from benchmarks.datasets import add_folder_argument, path_of
from benchmarks.datasets.conversions import CONVERSIONS

SOURCES = json.loads(Path(__file__).with_name("sources.json").read_text())
_SERVER = "https://raw.githubusercontent.com"


class DownloadError(Exception):
    pass


def fetch(url: str, sha256: str) -> io.BytesIO:
    try:
        reply = urllib3.request("GET", url, timeout=60, retries=urllib3.Retry(3, backoff_factor=0.3))
    except urllib3.exceptions.HTTPError as error:
        raise DownloadError(str(error)) from None
    if reply.status != 200:
        raise DownloadError(f"{url} answered with status {reply.status}")
    if hashlib.sha256(reply.data).hexdigest() != sha256:
        raise DownloadError(f"{url} is not the file that was measured on: its SHA-256 differs")
    return io.BytesIO(reply.data)


def download(name: str, folder: Path, server: str) -> int:
    """Gives the number of readings. The set's file appears whole, or not at all."""
    source = SOURCES[name]
    base = f"{server.rstrip('/')}/{source['repository']}/{source['commit']}"
    files = [fetch(f"{base}/{quote(path)}", sha256) for path, sha256 in source["sha256"].items()]
    table = CONVERSIONS[name](*files)
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{name}.partial"
    table.to_csv(partial, index=False, compression={"method": "gzip", "compresslevel": 3, "mtime": 0})
    partial.replace(path_of(folder, name))
    return len(table)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="SET", help=f"default: {', '.join(SOURCES)}")
    parser.add_argument("--server", default=_SERVER, help="a mirror, with the same paths")
    add_folder_argument(parser)
    arguments, failed = parser.parse_args(words), False
    if unknown := set(arguments.names) - set(SOURCES):
        parser.error(f"{', '.join(sorted(unknown))} cannot be downloaded; {', '.join(SOURCES)} can")
    for name in arguments.names or SOURCES:
        if path_of(arguments.data, name).exists():
            print(f"{name}: there already")
            continue
        try:
            print(f"{name}: {download(name, arguments.data, arguments.server):,} readings")
        except DownloadError as error:
            print(f"{name}: {error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
