"""PLUX OpenSignals text, from BITalino and biosignalsplux: a line of JSON describes each device."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import takewhile
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings._layouts.fields import number_in
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.cells import detect_dialect, is_comment
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    if not lines or not lines[0].startswith("# OpenSignals Text File Format"):
        return None
    preamble = list(takewhile(is_comment, lines))
    try:
        stated = next(line for line in preamble if "{" in line)
        devices = list(json.loads(stated.lstrip("# ").rstrip("\t;, ")).values())
        devices.sort(key=lambda device: device.get("position", 0))
        headings = [each for device in devices for each in _headings(device, len(devices) > 1)]
        rate = number_in(str(devices[0]["sampling rate"]), "the rate")
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError) as error:
        raise CodecError(f"its OpenSignals header is damaged ({error!r})") from error
    header = TableHeader(detect_dialect(lines), preamble, headings, rate, "OpenSignals")
    with suppress(ValueError, KeyError):
        date, time = devices[0]["date"], devices[0]["time"]
        seconds = "%S.%f" if "." in time else "%S"
        header.start = datetime.strptime(f"{date} {time}", f"%Y-%m-%d %H:%M:{seconds}")
    return read_table(file, header, hints)


def _headings(device: Mapping[str, Any], is_one_of_many: bool) -> list[Heading]:
    """A counter, the digital lines, and lastly a column for each sensor."""
    headings = [Heading(str(name), kind="marker") for name in device["column"]]
    labels = device.get("label") or device["column"][-len(device["channels"]) :]
    sensors = device.get("sensor", [])
    sensors = sensors if len(sensors) == len(labels) else [""] * len(labels)
    # BITalino states a depth for every column, and biosignalsplux for the sensors alone.
    depths = np.resize(np.ravel(device.get("resolution", 0))[-len(labels) :], len(labels))
    described = zip(headings[-len(labels) :], sensors, labels, depths, strict=False)
    for heading, sensor, label, depth in described:
        heading.name, heading.adc_bits = str(label), int(depth) or None
        # Sensors have names such as EMG, EEGBITREV, EDA or RAW.
        is_unknown = fold(sensor).startswith(("raw", "custom")) or not sensor
        heading.kind = kind_from(heading.name) if is_unknown else kind_from(sensor[:3]) or "other"
    for heading in headings[1:] if is_one_of_many else ():
        heading.name = f"{device.get('device name', device.get('position'))}/{heading.name}"
    return headings
