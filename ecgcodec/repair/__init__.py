"""Finding faults in leads, and estimating what was lost."""

from ecgcodec.repair.faults.cable_swaps import find_swaps
from ecgcodec.repair.pipeline import find_faults, repair_leads

__all__ = ["find_faults", "find_swaps", "repair_leads"]
