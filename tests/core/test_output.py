"""Full disks and protected files."""

import errno
import signal
import sys
from contextlib import contextmanager, suppress

import pytest

from cmccodec import CodecError, Decoder, FileReader, FileWriter
from cmccodec._support.output import replacing
from tests.core.helpers import feed, paper, random_packets

PROFILE = paper()
FRAMES = feed(Decoder(PROFILE), random_packets(PROFILE, 700))

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and modes")


@contextmanager
def disk_of(n_bytes):
    """The system itself cuts writes short at this size, and then refuses them."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keep_open", [True, False])
@pytest.mark.parametrize("room", [0, 1, 100, 224, 230])
@pytest.mark.parametrize("is_retried", [True, False])
def test_after_a_full_disk_every_frame_that_was_taken_is_read_once(
    keep_open, room, is_retried, tmp_path
):
    path, refused = tmp_path / "a.cmc", []
    with FileWriter(path, PROFILE, keep_open=keep_open) as writer:
        for frame in FRAMES[:100]:
            writer.write(frame)
        with disk_of(path.stat().st_size + room):
            for frame in FRAMES[100:200]:
                try:
                    writer.write(frame)
                except OSError as error:
                    assert error.filename == str(path)
                    refused.append(frame)
            with suppress(OSError):
                writer.flush()
        for frame in refused * is_retried + FRAMES[200:]:
            writer.write(frame)
    assert 0 < len(refused) < 100
    assert list(FileReader(path)) == [each for each in FRAMES if is_retried or each not in refused]


def test_a_close_that_failed_says_so_and_can_be_tried_again(tmp_path):
    writer = FileWriter(tmp_path / "a.cmc", PROFILE)
    writer.write(FRAMES[0])
    with disk_of(1), pytest.raises(OSError, match=r"a\.cmc"):
        writer.close()
    writer.close()
    assert list(FileReader(tmp_path / "a.cmc")) == FRAMES[:1]


def test_a_full_disk_is_reported_with_the_files_name_and_spares_the_old_one(tmp_path):
    (path := tmp_path / "profile.json").write_text("old")
    with disk_of(10), pytest.raises(OSError) as raised:
        PROFILE.save(path)
    assert (raised.value.errno, raised.value.filename) == (errno.EFBIG, str(path))
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_mode_and_is_private_meanwhile(mode, tmp_path):
    (path := tmp_path / "out.csv").touch()
    path.chmod(mode)
    with replacing(path) as scratch:
        scratch.write_text("new")
        assert scratch.stat().st_mode & 0o077 == 0
    assert (path.stat().st_mode & 0o777, path.read_text()) == (mode, "new")


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "profile.json").write_text("old")
    path.chmod(0o444)
    with pytest.raises(CodecError, match=r"profile\.json is read-only"):
        PROFILE.save(path)
    assert path.read_text() == "old"
