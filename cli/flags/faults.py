"""The flag of every command that can rehearse a dirty feed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from kilocast.simulators.faults import Fault


@dataclass(frozen=True)
class FaultFlags:
    faults: Annotated[
        str | None,
        typer.Option(
            help="Faults to inject: all, or a list such as spike,stuck,gap. A wrong name lists them.",
            metavar="LIST",
            show_default=False,
        ),
    ] = None

    def parsed(self) -> tuple["Fault", ...]:
        from kilocast.simulators.faults import parse_faults

        return parse_faults(self.faults or "")
