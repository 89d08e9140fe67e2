"""Packets on disk, until a broker has them."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cmccodec._support.errors import CodecError

VERSION = 1
# About what SQLite needs for a row beside its packet.
_ROW_BYTES = 48
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS profiles (id INTEGER PRIMARY KEY, packet BLOB UNIQUE);
CREATE TABLE IF NOT EXISTS packets (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    profile INTEGER, position BLOB, run INTEGER, n_frames INTEGER, packet BLOB
);
-- A tie holds from the packet `first` on. Releases that know no times pass over this table.
CREATE TABLE IF NOT EXISTS ties (first INTEGER PRIMARY KEY, run INTEGER, packet BLOB);
DELETE FROM profiles WHERE id NOT IN (SELECT profile FROM packets);
PRAGMA user_version = {VERSION};
"""
_ROWS_AFTER = """
SELECT packets.*, coalesce(ties.packet, x'') FROM packets LEFT JOIN ties
    ON ties.first = (SELECT max(first) FROM ties WHERE first <= id) AND ties.run = packets.run
WHERE id > ? ORDER BY id LIMIT ?
"""


class Row(NamedTuple):
    """A packet with all that is needed to decode it, so that older rows can be dropped.

    A row whose `packet` is empty only announces its position. Without a time, `tie` is empty.
    """

    id: int
    profile: int
    position: bytes
    run: int
    n_frames: int
    packet: bytes
    tie: bytes


class Spool:
    """A queue that outlives its process. The caller keeps threads apart, and enforces the limit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tie: bytes | None = None
        with self._explained():
            self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    @staticmethod
    def size_of(packets: Sequence[bytes]) -> int:
        return sum(map(len, packets)) + _ROW_BYTES * len(packets)

    def add_profile(self, packet: bytes) -> int:
        with self._explained(), self._database:
            self._database.execute("INSERT OR IGNORE INTO profiles VALUES (NULL, ?)", (packet,))
            return self._one("SELECT id FROM profiles WHERE packet = ?", packet)[0]

    def profile(self, number: int) -> bytes:
        return self._one("SELECT packet FROM profiles WHERE id = ?", number)[0]

    def append(
        self,
        packets: Sequence[bytes],
        *,
        profile: int,
        position: bytes,
        tie: bytes,
        run: int,
        n_frames: int,
    ) -> None:
        with self._explained(), self._database:
            self._database.executemany(
                "INSERT INTO packets VALUES (NULL, ?, ?, ?, ?, ?)",
                [(profile, position, run, n_frames, packet) for packet in packets],
            )
            if tie != self._tie:
                self._database.execute(
                    "INSERT INTO ties VALUES (last_insert_rowid() + 1 - ?, ?, ?)",
                    (len(packets), run, tie),
                )
        self._tie = tie
        self.n_bytes += self.size_of(packets)

    def rows_after(self, row_id: int, limit: int) -> list[Row]:
        with self._explained():
            return [Row(*row) for row in self._database.execute(_ROWS_AFTER, (row_id, limit))]

    def count_packets_after(self, row_id: int) -> int:
        return self._one("SELECT count(*) FROM packets WHERE id > ? AND packet != x''", row_id)[0]

    def drop_through(self, row_id: int) -> None:
        n_bytes = self._size_through(row_id)
        with self._explained(), self._database:
            self._database.execute("DELETE FROM packets WHERE id <= ?", (row_id,))
            self._database.execute(
                "DELETE FROM ties WHERE first < (SELECT max(first) FROM ties WHERE first <= ?)",
                (row_id,),
            )
        self.n_bytes -= n_bytes

    def close(self) -> None:
        self._database.close()

    def _prepare(self) -> None:
        # The lock lasts until the process ends, however it does.
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := self._one("PRAGMA user_version")[0]) not in (0, VERSION):
            raise CodecError(
                f"{self.path} has format version {version}, and this cmccodec reads version "
                f"{VERSION}; upgrade cmccodec"
            )
        for setting in ("journal_mode = WAL", "synchronous = NORMAL", "wal_autocheckpoint = 64"):
            self._database.execute(f"PRAGMA {setting}")
        self._database.executescript(_SCHEMA)
        self.n_bytes = self._size_through((1 << 63) - 1)

    def _size_through(self, row_id: int) -> int:
        query = "SELECT total(length(packet) + ?) FROM packets WHERE id <= ?"
        return int(self._one(query, _ROW_BYTES, row_id)[0])

    def _one(self, query: str, *values: object) -> tuple:
        with self._explained():
            return self._database.execute(query, values).fetchone()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise CodecError(
                    f"another sender is using this device name (it holds {self.path}); "
                    "choose another with --device"
                ) from None
            raise CodecError(
                f"cannot use the spool {self.path}: {error}. If it is damaged, delete it"
            ) from None
