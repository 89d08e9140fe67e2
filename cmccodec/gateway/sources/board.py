"""An amplifier, through BrainFlow."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.extras import require
from cmccodec.gateway.clock import SampleClock
from cmccodec.gateway.sources.base import PACE_TOLERANCE, TICK_S, Block, Pace, Roles, Source
from cmccodec.gateway.sources.counter import DropFiller
from cmccodec.recordings import RecordedSignal
from cmccodec.recordings.recording import check_rate

_PLAYBACK = -3
_POLL_S = 0.005
_PACE_S = 3.0
# By board id.
_OPENBCI_CYTON, _OPENBCI_GANGLION, _SYNTHETIC = (0, 2), (1, 46), (-1,)
_MUSE, _EXPLORE = (21, 22, 38, 39, 41, 42), (44, 45, 54, 55)
_COUNTER_PERIODS = {
    **dict.fromkeys(_OPENBCI_CYTON + _EXPLORE + _SYNTHETIC, 256),
    **dict.fromkeys(_OPENBCI_GANGLION, 100),
    **dict.fromkeys(_MUSE, 65_536),
}
_ADC_BITS = dict.fromkeys(_OPENBCI_CYTON + _OPENBCI_GANGLION, 24)


class BoardSource(Source):
    """A BrainFlow board, by name ("synthetic", "cyton", "playback") or id.

    Most boards list the same rows as EEG and EMG, so `eeg` and `emg` assign them, by electrode name
    or row number. `options` sets fields of BrainFlowInputParams, such as `serial_port`. The board
    starts with `blocks()`, and its time stamps give the `tie`. Silence for `timeout` seconds is an
    error, or the end of a playback.

    `commands` go to BrainFlow's `config_board`, in order, to set a gain or a rate. They are sent at
    once, so the board must be there. `rate`, in Hz, is for a board whose new rate BrainFlow does
    not report. Raises CodecError if the board is unknown, absent, or refuses a command.
    """

    def __init__(
        self,
        board: str | int,
        *,
        eeg: Sequence[str] | None = None,
        emg: Sequence[str] | None = None,
        options: Mapping[str, str | int] | None = None,
        timeout: float = 5.0,
        commands: Sequence[str] = (),
        rate: float | None = None,
    ) -> None:
        if rate is not None:
            check_rate(rate, "the rate")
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
        self._commands = [commands] if isinstance(commands, str) else list(commands)
        self._is_connected = self._is_started = False
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            if self._commands:
                self._connect()
            self._rate = float(rate or self._reported_rate())
            self._roles = Roles(
                names,
                eeg=eeg,
                emg=emg,
                rate=self._rate,
                adc_bits=_ADC_BITS.get(self._model),
                rate_source="given" if rate else "board",
                where=self._label,
            )
            on_failure.pop_all()
        self.eeg: RecordedSignal | None = self._roles.signals[0]
        self.emg: RecordedSignal | None = self._roles.signals[1]

    def blocks(self) -> Iterator[Block]:
        clock, check = SampleClock(), _RateCheck(self._label, self._rate)
        n_samples, has_lost, yielded_at = 0, False, time.monotonic()
        for data in self._filled():
            if data.size:
                n_samples += data.shape[1]
                stamps = data[self._layout["timestamp_channel"]]
                at, stamp = (n_samples - 1) / self._rate, float(stamps[-1])
                clock.observe(at, stamp)
                check.observe(at, stamp)
                self.tie = clock.tie
                if not has_lost and (has_lost := bool(np.isnan(stamps).any())):
                    notify(
                        f"{self._label} drops samples; segments that lack any are marked missing"
                    )
            if data.size or time.monotonic() - yielded_at >= TICK_S:
                yield self._roles.split(data)
                yielded_at = time.monotonic()

    def close(self) -> None:
        if self._is_connected:
            self._is_connected = self._is_started = False
            with suppress(self._brainflow.BrainFlowError):  # It may be gone already.
                self._board.release_session()

    def _filled(self) -> Iterator[np.ndarray]:
        """All of the board's rows, with NaN in each for a lost sample."""
        self._start()
        filler = DropFiller(rate=self._rate, period=_COUNTER_PERIODS.get(self._model))
        counter_row = self._layout.get("package_num_channel")
        heard_at, has_samples = time.monotonic(), False
        while self._is_started:
            with self._explained("cannot read"):
                data: np.ndarray = self._board.get_board_data()
            if data.size:
                heard_at, has_samples = time.monotonic(), True
            elif time.monotonic() - heard_at > self._timeout:
                if (rest := filler.flush()).size:
                    yield rest
                if self._id == _PLAYBACK and has_samples:
                    return
                raise CodecError(
                    f"{self._label} has sent nothing for {self._timeout:g} s; "
                    "check its power and connection, or raise --timeout"
                )
            if data.size and counter_row is not None:
                data = filler.fill(data, data[counter_row], data[self._layout["timestamp_channel"]])
            yield data
            time.sleep(_POLL_S)

    def _connect(self) -> None:
        if self._is_connected:
            return
        with self._explained("cannot start"):
            self._board.prepare_session()
            self._is_connected = True
            if self._id == _PLAYBACK:
                self._board.config_board("old_timestamps")
        for command in self._commands:
            try:
                reply = self._board.config_board(command)
            except self._brainflow.BrainFlowError as error:
                reply = f"Failure: {error}"
            except UnicodeDecodeError:  # The command has gone out, and the answer is no text.
                continue
            if reply.startswith("Failure"):  # As OpenBCI's firmware answers.
                raise CodecError(
                    f"{self._label} refuses the command {command!r} ({reply.rstrip('$')}); "
                    "see its maker's list of commands"
                )

    def _reported_rate(self) -> float:
        # Older releases of BrainFlow know only a board's default.
        if self._is_connected and hasattr(self._board, "get_board_sampling_rate"):
            with self._explained("cannot read the rate of"):
                return self._board.get_board_sampling_rate()
        return self._layout["sampling_rate"]

    def _start(self) -> None:
        if not self._is_started:
            self._connect()
            with self._explained("cannot start"):
                self._board.start_stream()
            self._is_started = True

    @contextmanager
    def _explained(self, failure: str) -> Iterator[None]:
        try:
            yield
        except self._brainflow.BrainFlowError as error:
            raise CodecError(
                f"{failure} {self._label}: {error}. Check that it is on and not in use, and that "
                "--board-option gives what it needs, such as serial_port=/dev/ttyUSB0"
            ) from None


class _RateCheck:
    """Warns once if the stamps show another rate twice running; a stall would show it once."""

    def __init__(self, label: str, rate: float) -> None:
        self._label, self._rate = label, rate
        self._pace = Pace(_PACE_S)
        self._last_speed, self._has_warned = 1.0, False

    def observe(self, at: float, stamp: float) -> None:
        if self._has_warned or not math.isfinite(stamp):
            return
        if (speed := self._pace.measure(at, stamp)) is None:
            return
        is_steady = math.isclose(speed, self._last_speed, rel_tol=PACE_TOLERANCE / 3)
        self._last_speed = speed
        if is_steady and abs(speed - 1) > PACE_TOLERANCE:
            self._has_warned = True
            notify(
                f"{self._label} sends about {speed * self._rate:.0f} samples a second, but is "
                f"taken to run at {self._rate:g} Hz, so features and times are wrong; "
                "give its rate with --rate"
            )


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
