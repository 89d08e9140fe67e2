"""Ties between a run's segment numbers and the calendar."""

from bisect import bisect_right
from datetime import datetime, timedelta, timezone
from functools import cache
from typing import Final, NamedTuple

from cmccodec._support.errors import CodecError
from cmccodec._support.record import check_range, coerce
from cmccodec.wire.entropy import MalformedError

# A time packet has 20 bytes, which the smallest BLE notification holds. So it has room for only
# the low bits of run and index.
RUN_PERIOD: Final = 1 << 16
INDEX_PERIOD: Final = 1 << 32
CLOCK_BYTES: Final = 11
PACKET_BODY_BYTES: Final = 4 + CLOCK_BYTES
# Frames come late by far fewer ties than this.
TIES_REMEMBERED: Final = 16

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_ZONE_STEP = timedelta(minutes=15)
_NO_ZONE = -128
_MOST_ZONE_STEPS = 95
_DRIFT_STEPS = 10**7
_MOST_DRIFT = 0.8
_EARLIEST, _LATEST = ((datetime(year, 1, 1) - _EPOCH) // _MICROSECOND for year in (900, 3001))


class Tie(NamedTuple):
    """When `segment` began, in microseconds since 1970: of UTC, or of the wall clock if no zone.

    `drift` is in parts in ten million, and `zone` in quarters of an hour east of UTC.
    """

    segment: int
    microseconds: int
    drift: int
    zone: int

    def time_of(self, index: int, hop: float) -> datetime | None:
        """When segment `index` began, or None if that is off the calendar."""
        later = (index - self.segment) * hop * (1 + self.drift / _DRIFT_STEPS)
        microseconds = self.microseconds + round(later * 1e6)
        if not _EARLIEST <= microseconds < _LATEST:
            return None
        return _epoch_in(self.zone) + timedelta(0, 0, microseconds)


@cache
def _epoch_in(zone: int) -> datetime:
    if zone == _NO_ZONE:
        return _EPOCH
    return (_EPOCH + zone * _ZONE_STEP).replace(tzinfo=timezone(zone * _ZONE_STEP))


def make_tie(segment: int, time: datetime, *, drift: float = 0.0, later: float = 0.0) -> Tie:
    """`segment` began `later` seconds of the sensor's clock after `time`."""
    if not isinstance(time, datetime):
        raise CodecError(f"time must be a datetime, got {type(time).__name__}")
    check_range("drift", coerce(drift, float, "drift"), -_MOST_DRIFT, _MOST_DRIFT)
    steps = round(drift * _DRIFT_STEPS)
    since_epoch, zone = time.replace(tzinfo=None) - _EPOCH, _NO_ZONE
    if (offset := time.utcoffset()) is not None:
        since_epoch -= offset
        # An offset that cannot be sent becomes UTC, which is the same instant.
        zone = 0 if offset % _ZONE_STEP else offset // _ZONE_STEP
    microseconds, later = since_epoch // _MICROSECOND, later * (1 + steps / _DRIFT_STEPS) * 1e6
    if not _EARLIEST <= microseconds + later < _LATEST:
        raise CodecError(f"a frame's time must lie in the years 900 to 3000; got {time}")
    return Tie(segment, microseconds + round(later), steps, zone)


def write_clock(tie: Tie) -> bytes:
    fields = (tie.microseconds, 7), (tie.drift, 3), (tie.zone, 1)
    return b"".join(number.to_bytes(size, signed=True) for number, size in fields)


def read_clock(segment: int, data: bytes) -> Tie:
    fields = data[:7], data[7:10], data[10:]
    tie = Tie(segment, *(int.from_bytes(each, signed=True) for each in fields))
    if len(data) != CLOCK_BYTES or not (tie.zone == _NO_ZONE or abs(tie.zone) <= _MOST_ZONE_STEPS):
        raise MalformedError
    return tie


def write_packet_body(tie: Tie) -> bytes:
    return (tie.segment % INDEX_PERIOD).to_bytes(4) + write_clock(tie)


def read_packet_body(body: bytes) -> Tie:
    return read_clock(int.from_bytes(body[:4]), body[4:])


class Timetable:
    """A run's latest ties."""

    def __init__(self) -> None:
        self._ties: dict[int, Tie] = {}
        self._segments: list[int] = []

    def add(self, tie: Tie) -> None:
        self._ties.pop(tie.segment, None)
        self._ties[tie.segment] = tie
        if len(self._ties) > TIES_REMEMBERED:
            del self._ties[next(iter(self._ties))]
        self._segments = sorted(self._ties)

    def find(self, index: int) -> Tie | None:
        """The last tie at or before this segment, or else the first after it."""
        if not self._segments:
            return None
        return self._ties[self._segments[max(0, bisect_right(self._segments, index) - 1)]]

    def shift(self, n_segments: int) -> None:
        """Follow a run whose numbering has been put right."""
        ties, self._ties = self._ties, {}
        for tie in ties.values():
            self.add(tie._replace(segment=tie.segment + n_segments))
