"""How often pipes break: three published rates, and `BreakRate` for your own in any units."""

from wdnrel.reliability.breaks import BreakRate, kettler_goulter, st_louis, su

__all__ = ["BreakRate", "kettler_goulter", "st_louis", "su"]
