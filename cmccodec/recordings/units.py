"""The units that files state, and what they say about a channel."""

from cmccodec.recordings.names import fold

SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minutes"], 60.0),
    **dict.fromkeys(["hours", "hrs"], 3600.0),
}
_MICROVOLTS = {
    **dict.fromkeys(["v", "volt", "volts"], 1e6),
    **dict.fromkeys(["mv", "mvolt", "millivolt", "millivolts"], 1e3),
    **dict.fromkeys(["uv", "μv", "uvolt", "μvolt", "microv", "microvolt", "microvolts"], 1.0),
    **dict.fromkeys(["nv", "nanovolt", "nanovolts"], 1e-3),
}
_UNSCALED = {"a.u.", "au", "counts", "count", "adc", "lsb", "raw"}
# No electrode measures these.
_OTHER_QUANTITIES = {
    *("n", "kn", "newton", "newtons", "kg", "kgf", "lb", "lbs", "lbf"),
    *("nm", "n.m", "n·m", "n*m", "n m", "n-m", "nmm", "n.mm", "n·mm"),
    *("mm", "cm", "m", "mm/s", "m/s", "mm/s2", "mm/s^2", "m/s2", "m/s^2", "g", "mg"),
    *("deg", "degree", "degrees", "°", "rad", "deg/s", "°/s", "rad/s", "dps"),
    *("pa", "kpa", "mmhg", "cmh2o", "psi", "l", "ml", "l/s", "l/min", "°c", "degc", "bpm"),
    *("ohm", "kohm", "ω", "kω", "microsiemen", "microsiemens", "μt", "%"),
}


def microvolts_per(unit: str | None) -> float | None:
    """How many µV one `unit` is, or None if it is not a voltage."""
    return _MICROVOLTS.get(fold(unit or ""))


def tidy_unit(unit: str | None) -> str | None:
    """One spelling for each voltage; other units stay as the file has them."""
    spellings = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}
    return spellings.get(microvolts_per(unit) or 0) or (unit or "").strip() or None


def is_other_quantity(unit: str | None) -> bool:
    """Whether `unit` is known to measure something that is not a potential."""
    return fold(unit or "") in _OTHER_QUANTITIES


def is_unit(cell: str) -> bool:
    """Whether a cell, or what its brackets hold, is a unit rather than a name or part of one."""
    unit = fold(cell).strip("()[] ")
    if unit in ("l", "m", "mg", "ml", "lb", "pa"):
        return False  # Left, a medial gastrocnemius, and the like.
    return any(unit in each for each in (_MICROVOLTS, SECONDS_IN, _UNSCALED, _OTHER_QUANTITIES))
