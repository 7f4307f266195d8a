"""A real broker, worker and Prometheus, fed by the command line."""

import json
import math
import re
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
import yaml

from kilocast.simulators.fleet import Fleet
from kilocast.simulators.replay import replay
from tests.stream.kafka.support import WorkerProcess, wait_until_consumed
from tests.support import ROOT, free_port, kilocast, require_program, wait_for

PREFIX = "test-live"
START = datetime(2025, 6, 1, tzinfo=UTC)
CONFIG = ROOT / "deploy/kilocast.toml"
RULES = yaml.safe_load((ROOT / "deploy/prometheus/rules.yml").read_text())


def write_days(path, first, last):
    rows = Fleet(4, step=3_600).rows(START + timedelta(days=first), START + timedelta(days=last))
    lines = [
        f"{row.meter_id},{row.timestamp.isoformat()},{row.value},{row.drivers['temperature']}" for row in rows
    ]
    path.write_text("\n".join(["meter_id,timestamp,value,temperature", *lines]))
    return path


def get(url):
    try:
        with urllib.request.urlopen(url) as answer:
            return answer.read()
    except OSError:
        return None


@contextmanager
def prometheus(folder, target):
    """Scrapes `target` under the shipped rules, and gives a function that answers a query."""
    config = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(ROOT / "deploy/prometheus/rules.yml")]
    config["scrape_configs"] = [
        {"job_name": config["scrape_configs"][0]["job_name"], "static_configs": [{"targets": [target]}]}
    ]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    command = [require_program("prometheus"), *flags, f"--web.listen-address={address}"]

    def query(expression):
        with urllib.request.urlopen(
            f"http://{address}/api/v1/query?query={urllib.parse.quote(expression)}"
        ) as answer:
            return [float(series["value"][1]) for series in json.load(answer)["data"]["result"]]

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: get(f"http://{address}/-/ready"), "Prometheus")
            yield query
        finally:
            process.kill()


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    """Two clean weeks, whose WAPE is noted, then a dirty one, so that every counter moves between scrapes."""
    folder, port = tmp_path_factory.mktemp("live"), free_port()
    where = ["--bootstrap-servers", broker.address, "--topic-prefix", PREFIX, "--config", CONFIG]
    worker = WorkerProcess(broker.address, PREFIX, "--config", CONFIG, metrics_port=port, partitions=2)
    with worker, prometheus(folder, f"127.0.0.1:{port}") as query:
        wait_for(lambda: get(f"http://127.0.0.1:{port}/readyz"), "the worker to be ready", 300)

        def feed(*arguments):
            sent = re.search(r"published ([\d,]+)", kilocast("feed", *arguments, *where).stderr)[1]
            wait_until_consumed(broker.address, PREFIX, worker)
            return int(sent.replace(",", ""))

        clean = write_days(folder / "clean.csv", 0, 14)
        count = feed(clean)
        wait_for(lambda: query("sum(kilocast_readings_total)") == [count], "a scrape of all readings")
        wape = query("sum(kilocast_absolute_error_total) / sum(kilocast_absolute_load_total)")
        count += feed(write_days(folder / "dirty.csv", 14, 21), "--faults", "spike,stuck,no-key")
        wait_for(lambda: query("sum(kilocast_readings_total)") == [count], "a scrape of all readings")
        yield SimpleNamespace(query=query, wape=wape, clean=clean, url=f"http://127.0.0.1:{port}")


def wait_for_data(live, expression):
    wait_for(lambda: any(map(math.isfinite, live.query(expression))), f"data from {expression}", 60)


def test_the_wape_in_prometheus_is_that_of_the_replay(live):
    meters = replay(live.clean, config=CONFIG).meters.values()
    errors = [meter.scores.mae * meter.scores.count for meter in meters]
    loads = [error / meter.scores.wape for error, meter in zip(errors, meters, strict=True)]
    assert live.wape == [pytest.approx(sum(errors) / sum(loads), rel=1e-6)]


def test_promtool_finds_nothing_to_mend_in_a_workers_metrics(live):
    command = [require_program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=get(f"{live.url}/metrics"), capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_the_worker_reports_on_itself(live):
    wait_for(lambda: live.query("kilocast_consumer_lag_records") == [0, 0], "no lag")
    assert live.query("kilocast_restore_seconds_count") == live.query("kilocast_partitions") == [2]
    assert live.query("kilocast_processing_seconds_sum > 0") and live.query("kilocast_commit_seconds_sum > 0")


def test_every_query_of_grafana_gives_data(live):
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/kilocast.json").read_text())
    window = next(one for one in dashboard["templating"]["list"] if one["name"] == "window")["current"][
        "value"
    ]
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) > 20
    for target in targets:
        wait_for_data(live, target["expr"].replace("$window", window))
        for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", "")):
            labelled = f"count by ({label}) ({target['expr']}) unless on ({label}) vector(1)"
            assert live.query(labelled.replace("$window", window)), f"{target['expr']} has no label {label}"


def test_every_query_in_the_docs_and_every_recording_rule_gives_data(live):
    examples = re.findall(r"^# .*\n(.+)", (ROOT / "docs/metrics.md").read_text(), re.M)
    records = [rule["record"] for group in RULES["groups"] for rule in group["rules"] if "record" in rule]
    assert examples and records
    for expression in examples + records:
        wait_for_data(live, expression)
