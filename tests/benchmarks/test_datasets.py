"""The download of public data, against a local server."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

from benchmarks.datasets import path_of, present, required
from benchmarks.datasets.__main__ import SOURCES, main
from tests.support import shared_file


@pytest.fixture
def download(tmp_path):
    """Runs the command for one set, against a server that holds `content(path)` for each of its files."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = files.get(unquote(self.path))
            self.send_response(404 if body is None else 200)
            self.end_headers()
            self.wfile.write(body or b"")

    def run(name, content):
        source = SOURCES[name]
        files.update(
            {f"/{source['repository']}/{source['commit']}/{p}": content(p) for p in source["sha256"]}
        )
        return main([name, "--data", str(tmp_path), "--server", f"http://127.0.0.1:{server.server_port}"])

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield run
        server.shutdown()


@pytest.mark.parametrize("name", SOURCES)
def test_a_downloaded_set_is_the_one_that_was_measured_on(name, download, tmp_path):
    originals = shared_file(f"data/sources/{name}")
    assert (
        download(name, lambda path: gzip.decompress((originals / f"{Path(path).name}.gz").read_bytes())) == 0
    )
    made, measured = pd.read_csv(path_of(tmp_path, name)), pd.read_csv(shared_file(f"data/{name}.csv.gz"))
    pd.testing.assert_series_equal(made.value, measured.value, check_dtype=False, check_exact=True)
    # Versions of pandas differ on a few means of the weather that lie halfway between two hundredths.
    pd.testing.assert_frame_equal(made, measured, check_dtype=False, rtol=0, atol=0.0101)
    assert (made.fillna(0) != measured.fillna(0)).mean().max() < 0.001


@pytest.mark.parametrize(("content", "cause"), [(b"another file", "SHA-256 differs"), (None, "status 404")])
def test_a_wrong_or_missing_file_leaves_nothing(content, cause, download, tmp_path, capsys):
    assert download("ukraine", lambda _: content) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_benchmarks_take_the_sets_that_are_there_and_name_the_others(tmp_path, capsys):
    path_of(tmp_path, "ukraine").touch()
    assert present(tmp_path, ["victoria", "ukraine"]) == ["ukraine"]
    assert capsys.readouterr().err.endswith(": victoria\n")
    with pytest.raises(SystemExit, match=r"benchmarks\.datasets"):
        required(tmp_path, ["victoria"])
