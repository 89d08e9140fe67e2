"""The example firmware, on an emulated Cortex-M4F."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cmccodec import FileReader
from cmccodec.export import export_c
from tests.core.helpers import coupled, paper
from tests.export.cases import CASES
from tests.export.helpers import assert_agree, need, run, single, write_signals
from tests.gateway.servers import free_port

MAKEFILE = Path(__file__).parents[2] / "examples/firmware/Makefile"


@pytest.fixture(autouse=True)
def toolchain():
    need("make", "arm-none-eabi-gcc")
    if "/" not in run("arm-none-eabi-gcc", "-print-file-name=libm.a"):
        pytest.skip("libnewlib-arm-none-eabi is not installed")


def test_two_lives_of_the_sensor_reach_the_receiver_as_two_runs(cli, tmp_path):
    need("qemu-system-arm")
    pytest.importorskip("serial")
    signals = single(dict(zip(("eeg", "emg"), coupled(81), strict=True)))
    signals["emg"][0, 9000:9010] = np.nan
    paper(coding="range").save(tmp_path / "profile.json")
    np.savetxt(
        tmp_path / "grip.csv",
        np.vstack([*signals.values()]).T,
        "%.9g",
        ",",
        header="C3,BR",
        comments="",
    )
    encoding = "--profile", tmp_path / "profile.json", "--rate", 500, "-o", tmp_path / "grip.cmc"
    assert cli("encode", tmp_path / "grip.csv", *encoding).status == 0
    expected = list(FileReader(tmp_path / "grip.cmc"))

    assert cli("export", tmp_path, "-o", tmp_path / "sensor", "--batch", 3).status == 0
    eeg, emg = write_signals(tmp_path, signals)
    make = "make", "-f", MAKEFILE, f"ENCODER={tmp_path / 'sensor'}"
    run(*make, f"EEG={eeg}", f"EMG={emg}")

    address, printed = f"127.0.0.1:{free_port()}", tmp_path / "printed"
    command = "receive", f"serial:socket://{address}", "-o", tmp_path / "received"
    with (
        printed.open("w") as out,
        subprocess.Popen([sys.executable, "-m", "cmccodec", *command], stdout=out) as receiver,
    ):
        try:
            for _ in range(2):  # In between, the cable is unplugged and the sensor has no power.
                run(*make, "boot", f"SERIAL=tcp:{address},server=on,wait=on", timeout=90)
            deadline = time.monotonic() + 30
            while printed.read_text().count('"values"') < 40 and time.monotonic() < deadline:
                time.sleep(0.05)
        finally:
            receiver.send_signal(signal.SIGTERM)

    (stored,) = map(list, map(FileReader, (tmp_path / "received").glob("*.cmc")))
    assert [frame.run for frame in stored] == [0] * 20 + [1] * 20
    assert_agree(stored, expected * 2)
    assert stored[4].quality == "missing"


@pytest.mark.parametrize("name", ["paper", "armband"])
def test_the_estimate_of_ram_and_flash_is_close_and_no_double_is_linked(name, tmp_path):
    profile = paper() if name == "paper" else CASES[name].profile(CASES[name].signals())
    footprint = export_c(profile, tmp_path)
    code, data, state = map(int, run("make", "-sC", tmp_path, "size").split("\n")[1].split()[:3])
    assert data == 0
    assert footprint.state == pytest.approx(state, abs=32)
    assert footprint.flash == pytest.approx(code, rel=0.08)
    assert "__aeabi_d" not in run("arm-none-eabi-nm", tmp_path / "size.elf")
