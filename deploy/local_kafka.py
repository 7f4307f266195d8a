"""Runs one real Apache Kafka broker on loopback, from Maven artifacts. For trials and tests only.

It needs Java 17 or later, and Maven the first time, to fetch the jars into ~/.cache/kilocast.
"""

import argparse
import base64
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

KAFKA_VERSION = "4.4.0"
HOST = "127.0.0.1"

_ARTIFACTS = [
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    *(("org.apache.logging.log4j", f"log4j-{part}", "2.26.1") for part in ("api", "core", "slf4j-impl")),
]
_START_SECONDS = 240
_STOP_SECONDS = 60
_READY_LINE = "Kafka Server started"
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "2",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "2",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    # Otherwise a producer that comes first would make the readings topic, with a single partition.
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "log.cleaner.dedupe.buffer.size": str(8 * 2**20),
    # After a kill, the broker must wait this long for its own old registration to lapse.
    "broker.session.timeout.ms": "6000",
    "broker.heartbeat.interval.ms": "500",
}
# There is no tool here to make a topic of one's own, so a producer may, with as many partitions as Kilocast gives.
TRIAL_PROPERTIES = {"auto.create.topics.enable": "true", "num.partitions": "6"}
_LOGGING = """
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=%d %p %m (%c{1})%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
logger.start.name=kafka.server.KafkaRaftServer
logger.start.level=INFO
"""


class LaunchError(Exception):
    """The broker could not be started."""


def _program(name: str, what: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise LaunchError(f"{name} is not on the PATH; install {what}")
    return path


def fetch_jars() -> Path:
    """The folder of the broker's jars. It appears whole or not at all, so that launchers can race."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kilocast"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = _program("mvn", "Maven, which fetches Kafka")
    print(f"Fetching Kafka {KAFKA_VERSION} into {jars}", file=sys.stderr)
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        Path(scratch, "pom.xml").write_text(_pom())
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        _run([maven, "--quiet", "--batch-mode", *goal], Path(scratch), "Maven could not fetch Kafka")
        try:
            Path(scratch, "jars").rename(jars)
        except OSError:
            if not jars.is_dir():
                raise
    return jars


def _pom() -> str:
    names = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
    wanted = "".join(f"<dependency>{names(*artifact)}</dependency>" for artifact in _ARTIFACTS)
    own = names("kilocast", "local-kafka", "1")
    return f"<project><modelVersion>4.0.0</modelVersion>{own}<dependencies>{wanted}</dependencies></project>"


def _run(command: Sequence[str], folder: Path, failure: str) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise LaunchError(f"{failure}:\n{(done.stdout + done.stderr)[-3000:]}")


def _bindable_port(port: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise LaunchError(f"cannot listen on {HOST}:{port}: {error.strerror}") from None
        return int(probe.getsockname()[1])


class LocalKafka:
    """A broker that keeps its data in `folder`, and can be stopped or killed and then started again.

    `port` 0 takes a free one. `listeners` gives more listeners, on free ports, as {name: security protocol}.
    `properties` are added to the broker's own. With `joins`, it is one more broker of that one's cluster.
    """

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        heap: str = "1g",
        listeners: Mapping[str, str] | None = None,
        properties: Mapping[str, str] | None = None,
        java_options: Sequence[str] = (),
        joins: "LocalKafka | None" = None,
    ) -> None:
        self.folder = folder.resolve()
        self.log = self.folder / "broker.log"
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        ports = {name: _bindable_port(port if name == "PLAINTEXT" else 0) for name in self._protocols}
        self.addresses = {name: f"{HOST}:{number}" for name, number in ports.items()}
        self.address = self.addresses["PLAINTEXT"]
        self._cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._properties, self._size = dict(properties or {}), 1
        if joins:
            joins._size += 1
            self._cluster = joins._cluster
            self._properties |= {
                "process.roles": "broker",
                "node.id": str(joins._size),
                "controller.quorum.voters": f"1@{joins.addresses['CONTROLLER']}",
            }
            del self.addresses["CONTROLLER"]
        self._java_options = [f"-Xmx{heap}", *java_options]
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "LocalKafka":
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once the broker serves requests."""
        java = [_program("java", "Java 17 or later"), *self._java_options, "-cp", f"{fetch_jars()}/*"]
        java.append("-Dlog4j2.configurationFile=log4j2.properties")
        self._write_configuration()
        if not (self.folder / "data" / "meta.properties").exists():
            arguments = ["format", f"--cluster-id={self._cluster}", "--config=server.properties"]
            _run([*java, "kafka.tools.StorageTool", *arguments], self.folder, "Kafka could not be set up")
        with self.log.open("wb") as log:
            command = [*java, "kafka.Kafka", "server.properties"]
            self._process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        deadline = time.monotonic() + _START_SECONDS
        while _READY_LINE not in self.log.read_text(errors="replace"):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise self._failure("Kafka did not start")
            time.sleep(0.1)

    def serve(self) -> None:
        """Blocks for as long as the broker runs."""
        if self._process is not None and self._process.wait() not in (0, 130, 143):
            raise self._failure("Kafka stopped")

    def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
            self.kill()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _failure(self, what: str) -> LaunchError:
        return LaunchError(f"{what}. Its log ends:\n{self.log.read_text(errors='replace')[-3000:]}")

    def _write_configuration(self) -> None:
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        own = {
            "log.dirs": "data",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "controller.quorum.voters": f"1@{self.addresses.get('CONTROLLER')}",
        }
        lines = [f"{name}={value}\n" for name, value in {**_SINGLE_NODE, **own, **self._properties}.items()]
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "server.properties").write_text("".join(lines))
        (self.folder / "log4j2.properties").write_text(_LOGGING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="default: 9092")
    parser.add_argument("--heap", default="1g", help="the largest Java heap; default: 1g")
    parser.add_argument(
        "--data", type=Path, help="keep the topics in this folder; by default they go at exit"
    )
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="kilocast-kafka-") as scratch,
            LocalKafka(
                arguments.data or Path(scratch), arguments.port, arguments.heap, properties=TRIAL_PROPERTIES
            ) as broker,
        ):
            print(f"Kafka {KAFKA_VERSION} is ready on {broker.address}. Ctrl-C stops it.")
            print(f"Its log is {broker.log}", flush=True)
            broker.serve()
    except KeyboardInterrupt:
        print("Kafka has stopped.")
    except LaunchError as error:
        sys.exit(f"local_kafka: {error}")


if __name__ == "__main__":
    main()
