"""`kilocast demo`: a synthetic fleet, the engine, the live page and the metrics in one process."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Annotated

import typer

from kilocast.cli.commands.dashboard import DEFAULT_PORT, PortFlag
from kilocast.cli.flags.faults import FaultFlags
from kilocast.cli.flags.groups import with_flag_groups
from kilocast.cli.signals import stop_on_signal
from kilocast.cli.terminal import percent
from kilocast.stream.errors import InputError

if TYPE_CHECKING:
    from kilocast.dashboard.demo import Demo
    from kilocast.stream.tally import Tally


@with_flag_groups
def demo(
    faults: FaultFlags,
    port: PortFlag = DEFAULT_PORT,
    duration: Annotated[
        str | None,
        typer.Option(
            "--duration",
            metavar="DURATION",
            help="Stop this long after the meters have warmed up, such as 60s. Default: at Ctrl-C.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Watch a made-up fleet being forecast, on a live page. It needs no broker."""
    stop = stop_on_signal()
    seconds = None if duration is None else _seconds(duration)

    from kilocast.dashboard.demo import Demo
    from kilocast.dashboard.web import serving

    show = Demo(faults.parsed())
    with serving(show.store, "127.0.0.1", port, more_routes=show.routes()) as url:
        print(f"The demo is at {url} and its metrics at {url}metrics (Ctrl-C stops it)", flush=True)
        tally = _run(show, seconds, stop)
    if tally is None:
        # A compiler cannot be interrupted, and Python would wait for it. Its cache is written atomically.
        sys.stdout.flush()
        os._exit(0)
    _print_summary(tally)


def _seconds(duration: str) -> int:
    from kilocast.stream.settings.values import parse_duration

    try:
        return parse_duration(duration)
    except ValueError as error:
        raise InputError(f"--duration: {error}") from None


def _run(show: "Demo", seconds: int | None, stop: threading.Event) -> "Tally | None":
    """None if it was told to stop while it was still compiling."""
    running = ThreadPoolExecutor(1).submit(show.run, seconds, stop)
    running.add_done_callback(lambda _: stop.set())
    stop.wait()
    return None if show.compiling and not wait([running], timeout=1).done else running.result()


def _print_summary(tally: "Tally") -> None:
    from kilocast.stream.tally import Scores

    readings = tally.outcomes["accepted"] + tally.outcomes["flagged"]
    raised = sum(count for (_, state), count in tally.alerts.items() if state == "raised")
    print(
        f"Took {readings:,} readings ({tally.outcomes['flagged']:,} flagged), "
        f"rejected {tally.outcomes['rejected']:,}, made {tally.forecasts.total():,} forecasts "
        f"and raised {raised:,} alerts."
    )
    for model, sums in tally.errors.items():
        own, naive = Scores.of(sums), Scores.of(sums, naive=True)
        print(
            f"Error (WAPE) of {model}: {percent(own.wape, 1)}; of seasonal naive: {percent(naive.wape, 1)}."
        )
