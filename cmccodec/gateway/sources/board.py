"""An amplifier, through BrainFlow."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.extras import require
from cmccodec.gateway.clock import SampleClock
from cmccodec.gateway.sources.base import TICK_S, Block, Roles, Source
from cmccodec.gateway.sources.counter import DropFiller
from cmccodec.recordings import RecordedSignal

_PLAYBACK = -3
_POLL_S = 0.005
# By board id: the synthetic board, Cyton, Ganglion, Cyton with Daisy, and Ganglion over native BLE.
_COUNTER_PERIODS = {-1: 256, 0: 256, 1: 100, 2: 256, 46: 100}
_ADC_BITS = {0: 24, 1: 24, 2: 24, 46: 24}


class BoardSource(Source):
    """A BrainFlow board, by name ("synthetic", "cyton", "playback") or id.

    Most boards list the same rows as EEG and EMG, so `eeg` and `emg` assign them, by electrode name
    or row number. `options` sets fields of BrainFlowInputParams, such as `serial_port`. The board
    starts with `blocks()`. Silence for `timeout` seconds is an error, or the end of a playback.
    """

    def __init__(
        self,
        board: str | int,
        *,
        eeg: Sequence[str] | None = None,
        emg: Sequence[str] | None = None,
        options: Mapping[str, str | int] | None = None,
        timeout: float = 5.0,
    ) -> None:
        if not timeout > 0:
            raise CodecError(f"the timeout must be more than 0 s, got {timeout:g}")
        self._brainflow = brainflow = require("brainflow.board_shim", "board")
        brainflow.BoardShim.disable_board_logger()
        self._timeout = timeout
        self._label = f"the board {board}"
        self._id = _board_id(brainflow, board)
        parameters = _parameters(brainflow, self._id, options or {})
        with self._explained("cannot use"):
            self._board = brainflow.BoardShim(self._id, parameters)
            self._model = self._board.get_board_id()
            self._layout = brainflow.BoardShim.get_board_descr(self._model)
        names = [str(row) for row in range(self._layout["num_rows"])]
        sites = filter(None, self._layout.get("eeg_names", "").split(","))
        for row, site in zip(self._layout.get("eeg_channels", ()), sites, strict=False):
            names[row] = site
        if not eeg and not emg:
            rows = sorted(
                {*self._layout.get("eeg_channels", ()), *self._layout.get("emg_channels", ())}
            )
            listed = (f"{row} ({names[row]})".removesuffix(f" ({row})") for row in rows)
            raise CodecError(
                f"say which rows of {self._label} are EEG or EMG, with --eeg and --emg. "
                f"It has {', '.join(listed) or 'no such rows'}"
            )
        self._rate = float(self._layout["sampling_rate"])
        self._roles = Roles(
            names,
            eeg=eeg,
            emg=emg,
            rate=self._rate,
            adc_bits=_ADC_BITS.get(self._model),
            rate_source="board",
            where=self._label,
        )
        self.eeg: RecordedSignal | None = self._roles.signals[0]
        self.emg: RecordedSignal | None = self._roles.signals[1]
        self._is_started = False

    def blocks(self) -> Iterator[Block]:
        self._start()
        filler = DropFiller(rate=self._rate, period=_COUNTER_PERIODS.get(self._model))
        counter_row = self._layout.get("package_num_channel")
        heard_at, has_samples, has_lost = time.monotonic(), False, False
        yielded_at, clock, n_samples = heard_at, SampleClock(), 0
        while self._is_started:
            with self._explained("cannot read"):
                data: np.ndarray = self._board.get_board_data()
            if n_arrived := data.shape[1]:
                heard_at, has_samples = time.monotonic(), True
            elif time.monotonic() - heard_at > self._timeout:
                if self._id == _PLAYBACK and has_samples:
                    return
                raise CodecError(
                    f"{self._label} has sent nothing for {self._timeout:g} s; "
                    "check its power and connection, or raise --timeout"
                )
            if counter_row is not None:
                data = filler.fill(data, data[counter_row], data[self._layout["timestamp_channel"]])
            if data.shape[1] > n_arrived and not has_lost:
                has_lost = True
                notify(f"{self._label} drops samples; segments that lack any are marked missing")
            if n_arrived:
                n_samples += data.shape[1]
                stamp = float(data[self._layout["timestamp_channel"], -1])
                clock.observe((n_samples - 1) / self._rate, stamp)
                self.tie = clock.tie
            if n_arrived or time.monotonic() - yielded_at >= TICK_S:
                yield self._roles.split(data)
                yielded_at = time.monotonic()
            time.sleep(_POLL_S)

    def close(self) -> None:
        if self._is_started:
            self._is_started = False
            with suppress(self._brainflow.BrainFlowError):  # It may be gone already.
                self._board.release_session()

    def _start(self) -> None:
        if self._is_started:
            return
        with self._explained("cannot start"):
            self._board.prepare_session()
            self._is_started = True
            if self._id == _PLAYBACK:
                self._board.config_board("old_timestamps")
            self._board.start_stream()

    @contextmanager
    def _explained(self, failure: str) -> Iterator[None]:
        try:
            yield
        except self._brainflow.BrainFlowError as error:
            raise CodecError(
                f"{failure} {self._label}: {error}. Check that it is on and not in use, and that "
                "--board-option gives what it needs, such as serial_port=/dev/ttyUSB0"
            ) from None


def _board_id(brainflow: Any, board: str | int) -> int:
    known = {
        each.name.lower().replace("_board", "").replace("_file", "").replace("_", "-"): each.value
        for each in brainflow.BoardIds
        if each.name != "NO_BOARD"
    }
    by_number = {str(number): number for number in known.values()}
    name = str(board).lower().replace("_board", "").replace("_file", "").replace("_", "-")
    if (number := known.get(name, by_number.get(name))) is None:
        raise CodecError(f"BrainFlow has no board {board!r}. {suggest(name, known)}")
    return number


def _parameters(brainflow: Any, board_id: int, options: Mapping[str, str | int]) -> Any:
    parameters = brainflow.BrainFlowInputParams()
    defaults = dict(vars(parameters))
    for name, value in options.items():
        if name not in defaults:
            raise CodecError(f"no board option {name!r}. {suggest(name, defaults)}")
        if name == "master_board":
            value = _board_id(brainflow, value)
        elif isinstance(defaults[name], int) and not str(value).isdecimal():
            raise CodecError(f"the board option {name} must be a whole number, got {value!r}")
        setattr(parameters, name, type(defaults[name])(value))
    if board_id == _PLAYBACK:
        if not {"file", "master_board"} <= set(options):
            raise CodecError(
                "a BrainFlow file does not name its board; playback needs "
                "--board-option file=PATH --board-option master_board=NAME"
            )
        Path(parameters.file).open("rb").close()  # Fails more clearly than BrainFlow does.
    return parameters
