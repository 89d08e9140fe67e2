"""Formats that are recognised but not read, and what to export instead."""

from pathlib import Path

from cmccodec._support.errors import CodecError

_HDF5 = b"\x89HDF"
_BY_SUFFIX = {
    ".nwb": ("NWB (Neurodata Without Borders)", "save its ElectricalSeries as EDF or NPZ"),
    ".smrx": ("Spike2's 64-bit format", "export it from Spike2 as 32-bit .smr, MAT or text"),
    ".cfs": ("CED Signal's format", "export it from Signal as text"),
    ".adicht": ("a LabChart document", "export it from LabChart as MAT or text"),
    ".adidat": ("LabChart data", "export it from LabChart as MAT or text"),
    ".hpf": ("Delsys EMGworks' own format", "convert it to CSV with the Delsys File Utility"),
    ".shpf": ("Delsys Trigno Discover's own format", "export it as CSV"),
    ".delsys": ("Delsys Trigno Discover's own format", "export it as CSV"),
    ".otb": ("OT Bioelettronica's format", "export it from OTBioLab as CSV"),
    ".otb+": ("OT Bioelettronica's format", "export it from OTBioLab as CSV"),
    ".otb4": ("OT Bioelettronica's format", "export it from OTBioLab as CSV"),
    ".poly5": ("TMSi's Poly5 format", "convert it to EDF"),
    ".tdms": ("National Instruments' TDMS format", "export it as CSV"),
    ".abf": ("Axon's binary format", "export it as text"),
    ".rhd": ("Intan's format", "save its amplifier channels as MAT or NPZ"),
    ".rhs": ("Intan's format", "save its amplifier channels as MAT or NPZ"),
    ".plx": ("Plexon's format", "save its continuous channels as MAT or NPZ"),
    ".ncs": ("Neuralynx's format", "save its channels as EDF or NPZ"),
    ".x1d": ("Vicon's raw analog format", "export the trial from Nexus as C3D or CSV"),
    ".qtm": ("a Qualisys measurement", "export it from QTM as C3D"),
    ".muse": ("Muse's own format", "convert it to CSV"),
    ".parquet": ("a Parquet table", "save it as CSV"),
    ".wav": ("a WAV sound file", "save its samples as NPZ or CSV"),
    **dict.fromkeys(
        [".pkl", ".pickle"], ("a Python pickle, which could run code", "save it as NPZ")
    ),
    **dict.fromkeys(
        [".xls", ".xlsb", ".ods", ".numbers"], ("a spreadsheet", "save it as .xlsx or CSV")
    ),
}


def refuse_by_name(path: Path, start: bytes) -> None:
    """Raise if the suffix or the first bytes, `start`, are those of such a format."""
    suffix = path.suffix.lower()
    known = _BY_SUFFIX.get(suffix)
    if not known and start.startswith(_HDF5) and suffix != ".mat":
        known = "an HDF5 file, whose layout is its writer's own", "save it as EDF, NPZ or CSV"
    # Some programs give their tables the suffix of a spreadsheet.
    is_text = suffix == ".xls" and b"\0\0" not in start and not start.startswith(b"PK")
    if known and not is_text:
        raise CodecError(f"it is {known[0]}; that is not supported, so {known[1]}")
