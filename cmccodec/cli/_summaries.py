"""The lines in which `encode` and `info` describe profiles and results."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from cmccodec.cli._console import printable

if TYPE_CHECKING:
    from cmccodec.profile import Profile

_MOST_LISTED = 8


def say(text: str) -> None:
    """Print text that may come from a file."""
    print(printable(text))


def print_rows(rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. Cells may hold text from a file, so they are made harmless."""
    table = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        say(f"  {line.rstrip()}")


def listed(names: Sequence[str]) -> str:
    hidden = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def figure(value: float) -> str:
    """Three significant digits or more, and never an exponent for a large value."""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def time_text(time: datetime) -> str:
    """To the second, with the zone if there is one."""
    return f"{time.replace(tzinfo=None).isoformat(' ', 'seconds')} {time.tzname() or ''}".rstrip()


def segments_text(
    n_frames: int, profile: "Profile", n_marked: int, marks: Mapping[str, int]
) -> str:
    hop = "" if profile.hop == profile.segment else f" every {profile.hop:g} s"
    causes = ", ".join(f"{count} {cause}" for cause, count in marks.items())
    marked = f"{n_marked} marked ({causes})" if n_marked else "none marked"
    return f"{n_frames} of {profile.segment:g} s{hop}; {marked}"


def chance_rows(profile: "Profile") -> list[tuple[str, str]]:
    levels = profile.chance_levels.values()
    if not levels:
        return []

    def span(values: Sequence[float]) -> str:
        return " to ".join(dict.fromkeys(f"{value:.3f}" for value in (min(values), max(values))))

    means, limits = span([each.mean for each in levels]), span([each.limit for each in levels])
    by_band = ", by band" if " to " in limits else ""
    return [("chance level", f"{means} without coupling; 5% of values exceed {limits}{by_band}")]
