import http.client
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest

from cmccodec import CodecError, Encoder, Profile
from cmccodec.gateway import Receiver, Sender
from cmccodec.gateway.view.traces import describe_trace
from tests.gateway.helpers import encoded, fitted_model, noise

MARKUP = "<img src=x onerror=alert(1)>"
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
INK = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .filter((red, at, all) => at % 4 == 0 && all[at + 2] - red > 80 && all[at + 3] > 200).length"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page, faults, origins = browser.new_page(), [], set()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog))
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield page
    page.close()
    assert not faults and len(origins) == 1


def shows(page, selector, text):
    page.locator(selector).get_by_text(text).first.wait_for()


def test_the_receivers_page(page):
    signals = noise(10)
    signals["eeg"][:, -100:] = np.nan
    opening, packets, _ = encoded(signals)
    with Receiver(model=fitted_model(("<b>light", "<b>heavy")), view=0) as receiver:
        page.goto(receiver.view_url)
        shows(page, "#status", "waiting")
        for packet in opening + packets[:3] + packets[5:]:
            last = receiver.feed(MARKUP, packet)
        for packet in opening + packets[:1]:
            receiver.feed("zeta", packet)
        shows(page, "[data-tile=Loss]", "20%")
        shows(page, "[data-tile=Quality]", "missing")
        shows(page, "[data-tile='Predicted class']", last[0].label)
        shows(page, "[data-tile='Bit rate']", "48 bit/s")
        shows(page, "#note", "Chance level")
        assert page.locator(".plot h2").all_text_contents() == list(last[0].profile.feature_names)
        assert page.locator(".plot canvas").first.evaluate(INK) > 50
        page.select_option("#devices", "zeta")
        shows(page, "[data-tile=Loss]", "0 lost")
        assert page.locator("option").all_inner_texts() == [MARKUP, "zeta"]
        assert page.locator("img, b").count() == 0
    shows(page, "#status", "stopped")


def test_the_table_of_devices_and_the_marks_and_times(page):
    profile = Profile.paper(eeg=["C3"], emg=["BR"], segment=1)
    signals = noise(6)
    signals["eeg"][:, 2600:2700] = np.nan
    starts = {"arm": datetime(2026, 3, 1, 9, 30, tzinfo=UTC), "leg": None}
    with Receiver(view=0) as receiver:
        for name, start in starts.items():
            encoder = Encoder(profile)
            opening = encoder.announce() + (encoder.timestamp(start) if start else [])
            packets = encoder.push(**signals) + encoder.flush()
            for packet in opening + (packets if start else packets[:1] + packets[2:4]):
                receiver.feed(name, packet)
        page.goto(receiver.view_url)
        shows(page, "#legend", "marked: 1 missing")
        shows(page, "#note", "by the sender's clock in UTC")
        arm, leg = (
            row.locator("th, td").all_inner_texts() for row in page.locator("tbody tr").all()
        )
        assert arm[2:] == ["2026-03-01 09:30:05 UTC", "6", "0", "missing, 17% marked lately"]
        assert leg[2:] == ["–", "3", "1 (25%)", "ok"]
        assert arm[1].startswith("segment 5, ") and leg[0] == "leg"
        page.get_by_role("button", name="Lost").click()
        shows(page, "tbody tr:first-child", "leg")
        page.get_by_role("button", name="leg").click()
        shows(page, "#note", "Time counts from the start")


def test_the_senders_page(page):
    profile = Profile.paper(eeg=["C3", MARKUP], emg=["BR"])
    signals, hum = noise(6), 9 * np.sin(2 * np.pi * 50 * np.arange(3000) / 500)
    with (
        Receiver("udp://127.0.0.1:0") as receiver,
        Sender(profile, receiver.address, view=0) as sender,
    ):
        page.goto(sender.view_url)
        shows(page, "#plots", "no samples")
        sender.push(eeg=np.vstack([signals["eeg"], np.ones(3000)]), emg=signals["emg"] + hum)
        shows(page, "[data-tile=Channels]", "1 of 3 ok")
        assert page.locator(".plot .badge").all_inner_texts() == ["ok", "flat", "mains hum"]
        assert page.locator(".plot h2").nth(1).inner_text() == f"EEG · {MARKUP}"
        assert page.locator(".plot canvas").first.evaluate(INK) > 2000


def test_only_loopback_names_are_served():
    with Receiver(view=0) as receiver:
        port = int(receiver.view_url.rstrip("/").rpartition(":")[2])

        def status(host, path="/snapshot"):
            connection = http.client.HTTPConnection("127.0.0.1", port)
            connection.request("GET", path, headers={"Host": host})
            answer = connection.getresponse().status
            connection.close()
            return answer

        assert status(f"localhost:{port}") == 200
        assert status(f"other.example:{port}") == status("127.0.0.1.example", "/") == 403
        assert status("localhost", "/server.py") == 404
        with pytest.raises(CodecError, match=f"cannot serve the view on port {port}"):
            Receiver(view=port)


def test_traces_keep_spikes_and_name_faults():
    samples = noise(5)["eeg"][0]
    assert describe_trace(np.clip(samples, -9, 1), 500)["state"] == "clipped"
    samples[1000], samples[2000:2100] = 500, np.nan
    trace = describe_trace(samples, 500)
    assert trace["state"] == "samples lost" and trace["highs"].count(None) == 25
    assert trace["highs"][250] == pytest.approx(500, abs=0.5)
