"""BrainFlow's dumps, which have no header: a board shows in the width of a row and its time."""

from cmccodec.recordings._roles import Group, is_unix_time
from cmccodec.recordings._table_header import TableHeader
from cmccodec.recordings._track import Samples

# (columns, time column) -> channels of a 24-bit converter, in µV, from column 1 on.
_BRAINFLOW_CHANNELS = {(15, 13): 4, (24, 22): 8, (32, 30): 16, (14, 13): 4, (23, 22): 8}


def describe(header: TableHeader, group: Group, head: Samples) -> None:
    """Amend a table without names, if it starts with a counter and has a column of Unix times."""
    if group.counter != 0 or group.time is None or not is_unix_time(head[group.time]):
        return
    header.format = "BrainFlow"
    n_channels = _BRAINFLOW_CHANNELS.get((len(header.headings), group.time))
    for i, heading in enumerate(header.headings):
        if n_channels and 1 <= i <= n_channels:
            heading.unit, heading.adc_bits = "µV", 24
        elif n_channels or i > group.time or not head[i].any():
            heading.kind = "other"
