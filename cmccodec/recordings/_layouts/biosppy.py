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
    preamble = list(takewhile(lambda line: is_comment(line) or not line.strip(), lines))
    pairs = (line.lstrip("# ").partition(":=") for line in preamble)
    stated = {key.strip(): value.strip() for key, _, value in pairs}
    n_columns = len(lines[len(preamble)].split()) if len(lines) > len(preamble) else 1
    labels = stated.get("Labels", "")
    fitting = [each for each in (labels.split("\t"), labels.split()) if len(each) == n_columns]
    names = fitting[0] if labels and fitting else [str(i) for i in range(n_columns)]
    depth = int(stated["Resolution"]) if stated.get("Resolution", "").isdecimal() else None
    headings = [Heading(name, unit=stated.get("Units"), adc_bits=depth) for name in names]
    rate = stated.get("Sampling Rate (Hz)")
    header = TableHeader(
        Dialect(None), preamble, headings, number_in(rate, "the rate") if rate else None, "BioSPPy"
    )
    header.has_only_channels, header.start = True, from_iso(stated.get("Date", ""))
    if labels and not fitting:
        header.notes.append(f"its labels do not fit its {n_columns} columns: {labels[:100]!r}")
    return read_table(file, header, hints)
