"""Fetching a data set once, into the user's cache."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.datasets._files import FoundFiles, close_archive, find_files

_TIMEOUT_S = 30


def fetch(url: str, name: str, checksum: str | None) -> Path:
    """The cached file `name`, downloaded first if need be. `checksum` is like "md5:...".

    A download enters the cache only when it is whole and checked, so what is there is trusted.
    """
    pooch = require("pooch", "learn")
    target = Path(os.environ.get("CMCCODEC_CACHE") or pooch.os_cache("cmccodec")) / name
    if target.is_file():
        return target
    requests = require("requests", "learn")
    print(f"downloading {url} to {target}", file=sys.stderr)
    downloader = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT_S, chunk_size=1 << 16)
    way_out = f"Try again later, or get {url} by other means and give its place with --data"
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        pooch.retrieve(url, checksum, fname=target.name, path=target.parent, downloader=downloader)
    except requests.HTTPError as error:
        raise CodecError(
            f"cannot download {name}: the server answered {error.response.status_code}. {way_out}"
        ) from error
    except requests.RequestException as error:
        raise CodecError(
            f"cannot download {name}: the connection failed or broke off. Are you offline? "
            f"{way_out}"
        ) from error
    except ValueError as error:
        raise CodecError(
            f"the download of {name} does not have the checksum {checksum} and was discarded. "
            f"{way_out}"
        ) from error
    finally:
        logger.disabled = was_disabled
    return target


def fetch_archive(
    url: str, name: str, pattern: str, are_expected: Callable[[FoundFiles], bool]
) -> Path:
    """Like `fetch`, for an archive of GitHub's.

    GitHub may repack one, so the check is on the files inside it that match `pattern`.
    """
    archive = fetch(url, name, None)
    try:
        if are_expected(find_files(archive, pattern)):
            return archive
    except CodecError:
        pass
    close_archive()
    archive.unlink()
    raise CodecError(
        f"the download of {name} does not hold the expected recordings and was discarded. "
        f"Try again, or get {url} by other means and give its place with --data"
    )
