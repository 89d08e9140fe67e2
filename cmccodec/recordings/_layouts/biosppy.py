"""BioSPPy's "Simple Text Format": lines of `# Key:= value` above the samples."""

from collections.abc import Sequence
from itertools import takewhile

from cmccodec.recordings._dates import from_iso
from cmccodec.recordings._layouts.fields import number_in
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.cells import Dialect, is_comment
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    if not lines or not lines[0].startswith("# Simple Text Format"):
        return None
    preamble = list(takewhile(is_comment, lines))
    pairs = (line.lstrip("# ").partition(":=") for line in preamble)
    stated = {key.strip(): value.strip() for key, _, value in pairs}
    n_columns = len(lines[len(preamble)].split()) if len(lines) > len(preamble) else 1
    names = stated["Labels"].split("\t") if "Labels" in stated else []
    if len(names) != n_columns:
        names = [str(i) for i in range(n_columns)]
    depth = int(stated["Resolution"]) if stated.get("Resolution", "").isdecimal() else None
    headings = [Heading(name, unit=stated.get("Units"), adc_bits=depth) for name in names]
    rate = stated.get("Sampling Rate (Hz)")
    header = TableHeader(
        Dialect(None), preamble, headings, number_in(rate, "the rate") if rate else None, "BioSPPy"
    )
    header.has_only_channels, header.start = True, from_iso(stated.get("Date", ""))
    return read_table(file, header, hints)
