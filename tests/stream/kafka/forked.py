"""Workers that start in an instant, for runs that start many: each is forked from one warmed-up process."""

import multiprocessing
import os
import sys

from kilocast.cli.main import main
from tests.stream.kafka.support import WorkerProcess

_CONTEXT = multiprocessing.get_context("forkserver")


class ForkedWorker(WorkerProcess):
    """`prelude` is code that the worker runs before `kilocast run`."""

    def __init__(self, address, prefix, model, prelude="", flags=(), **settings):
        self._prelude = prelude
        # These count for the first worker only, which starts the process that all are forked from.
        os.environ["PRELOADED_MODEL"] = model
        _CONTEXT.set_forkserver_preload(["tests.stream.kafka.preload"])
        super().__init__(address, prefix, *flags, model=model, **settings)

    def _launch(self, arguments, variables):
        child = _Child(target=_run, args=(self._prelude, arguments, variables, self._log), daemon=True)
        child.start()
        return child


class _Child(_CONTEXT.Process):
    """With the methods of a `Popen` that `WorkerProcess` uses."""

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(prelude, arguments, variables, log):
    with log.open("ab") as file:
        os.dup2(file.fileno(), sys.stderr.fileno())
    os.chdir(log.parent)
    os.environ.update(variables)
    sys.argv[1:] = arguments
    exec(prelude, {})
    main()
