"""Makes a clean feed do what real feeds do, so that users can rehearse it."""

from kilocast.simulators.faults.injection import inject
from kilocast.simulators.faults.kinds import KINDS
from kilocast.simulators.faults.request import Fault, fault_settings, parse_faults

__all__ = ["KINDS", "Fault", "fault_settings", "inject", "parse_faults"]
