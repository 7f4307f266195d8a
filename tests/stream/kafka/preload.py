"""Imported by the process that workers are forked from, so that it holds their modules and kernels."""

import os

from kilocast.cli.main import build_app
from kilocast.simulators.fleet import Fleet
from kilocast.stream.engine import prepare
from kilocast.stream.settings import Settings
from tests.stream.kafka import forked  # noqa: F401

build_app()
prepare(Fleet.settings(Settings(model=os.environ["PRELOADED_MODEL"])))
