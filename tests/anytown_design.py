"""A sound Anytown design that the default search has found, for checks that need no search."""

_DUPLICATES = {1: 16, 2: 20, 3: 18, 20: 16, 21: 12, 23: 12, 24: 8, 26: 20, 31: 20, 40: 14}
_TANK = ("diameter", "min_elevation", "max_elevation", "emergency_depth", "initial_fill", "riser")
CHOICES = {
    **{str(pipe): ("duplicate", inches) for pipe, inches in _DUPLICATES.items()},
    **dict.fromkeys(["28", "30", "32"], "clean"),
    **{"110": 14, "113": 12, "114": 6, "115": 6, "116": 12, "125": 6},
    "5_tank": dict(zip(_TANK, (57, 214, 227, 18, 0, 8), strict=True)),
    "7_tank": dict(zip(_TANK, (72, 220, 228, 11, 0.05, 14), strict=True)),
    "78": [1] * 24,
    "79": [int(hour != 10) for hour in range(24)],
    "80": [int(hour in (0, 2, *range(15, 22))) for hour in range(24)],
}
