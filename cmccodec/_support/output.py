"""Writing users' output without ever leaving it half done."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cmccodec._support.errors import CodecError

PathLike = str | os.PathLike[str]


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Name the file in errors that come without one, as a full disk's does."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = os.fspath(path)
        raise


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds.

    The scratch path keeps the suffix, since many writers choose their format by it. A file that
    is replaced keeps its permissions, and one that is read-only is refused.
    """
    if Path(path).is_dir():
        raise CodecError(f"{path} is a folder; name a file to write")
    if Path(path).exists() and not Path(path).is_file():
        with naming(path):
            yield Path(path)  # A pipe or a device can be written to, but must not be replaced.
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise CodecError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    refuse_read_only(path)
    scratch = target.with_name(f".partial-{secrets.token_hex(4)}{Path(path).suffix}")
    try:
        if is_replaced := target.exists():
            scratch.touch(0o600)  # Private content stays private while it is written.
        with naming(path):
            yield scratch
        if is_replaced:
            _copy_permissions(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.filename == str(scratch):
            error.filename = os.fspath(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    # Only a privileged user can give a file away, and some file systems know no permissions.
    with suppress(OSError, AttributeError):
        os.chown(new, old.stat().st_uid, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


def refuse_read_only(path: PathLike) -> None:
    """Raise if `path` is protected. The mark counts even for a user whom the system lets pass."""
    file = Path(path)
    if file.is_file() and not (file.stat().st_mode & 0o222 and os.access(file, os.W_OK)):
        raise CodecError(f"{path} is read-only; make it writable, or choose another name")


def refuse_overwriting(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if `output` is one of `inputs`, under any name or link."""
    target = Path(output)
    for source in inputs:
        if target.exists() and Path(source).exists() and target.samefile(source):
            raise CodecError(f"the output {output} would overwrite the input; choose another name")


def refuse_other_kind(output: Path, kind: str, is_kind: Callable[[Path], bool]) -> None:
    """Raise if `output` holds something else.

    A recording often has the very name that its features would get, and cannot be rebuilt.
    """
    if output.is_file() and output.stat().st_size and not is_kind(output):
        raise CodecError(
            f"{output} exists and is not {kind}; it will not be overwritten. "
            "Choose another name, or remove it"
        )


def csv_text(text: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text
