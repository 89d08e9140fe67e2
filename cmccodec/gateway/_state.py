"""What a sender remembers between runs."""

import hashlib
import os
import secrets
import time
from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, replacing
from cmccodec.gateway._files import file_stem
from cmccodec.gateway.transports.ble_host import read_address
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
    _keep(path, str(run), "run number")
    return run


def bluetooth_address(folder: Path, device: str, adapter: str) -> str:
    """A static random address, drawn once, so that receivers know the sender again."""
    path = folder / f"{file_stem(device)}.{hashlib.sha256(adapter.encode()).hexdigest()[:8]}.ble"
    try:
        return read_address(path.read_text().strip())
    except (OSError, ValueError):
        # The two highest bits mark the kind.
        address = (secrets.randbits(46) | 3 << 46).to_bytes(6).hex(":").upper()
    _keep(path, address, "Bluetooth address")
    return address


def _keep(path: Path, line: str, what: str) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_text(f"{line}\n")
    except (OSError, CodecError) as error:
        notify(f"cannot keep the {what} in {path.parent} ({error}); name a folder with --state")
