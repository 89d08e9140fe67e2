"""Mind Monitor's CSV, from a Muse headband. Blinks and markers have rows of their own."""

import re
from collections.abc import Sequence

from cmccodec.recordings._table_header import read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile

_SLOWEST_RAW_HZ = 100


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    if not any("TimeStamp" in line and re.search(r"\bRAW_(TP|AF)\d", line) for line in lines[:20]):
        return None
    header = read_header(lines)
    header.format = "Mind Monitor"
    for heading in header.headings:
        if heading.name == "Elements":
            heading.holds = "remarks"
        elif heading.name.startswith(("RAW_", "AUX_")):
            heading.unit = "µV"
            heading.kind = "eeg" if heading.name.startswith("RAW_") else None
        else:
            heading.kind = kind_from(heading.name) or "other"
    contents = read_table(file, header, hints)
    if any(track.rate and track.rate < _SLOWEST_RAW_HZ for track in contents.tracks):
        contents.notices.append(
            "it holds only some of the headband's samples; record with Mind Monitor's recording "
            "interval set to Constant"
        )
    return contents
