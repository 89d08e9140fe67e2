"""What a sender remembers between runs."""

import hashlib
import os
import time
from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, replacing
from cmccodec.gateway._files import file_stem
from cmccodec.wire.layout import MAX_RUN


def state_folder(given: PathLike | None) -> Path:
    if given is not None:
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "cmccodec").expanduser()


def spool_path(folder: Path, device: str, address: str) -> Path:
    """One spool for each destination, so that packets never go to a broker not meant for them."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder / f"{file_stem(device)}.{hashlib.sha256(address.encode()).hexdigest()[:8]}.spool"


def take_run_number(folder: Path, device: str) -> int:
    """The number after the last run's. Failing that the time, which no earlier run has reached."""
    path = folder / f"{file_stem(device)}.run"
    try:
        run = (int(path.read_text()) + 1) & MAX_RUN
    except (OSError, ValueError):
        run = int(time.time()) & MAX_RUN
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_text(f"{run}\n")
    except (OSError, CodecError) as error:
        notify(f"cannot keep the run number in {folder} ({error}); name a folder with --state")
    return run
