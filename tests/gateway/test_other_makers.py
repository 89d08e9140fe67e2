"""Bluetooth peers that are not ours."""

import asyncio

import pytest

from cmccodec import Notice
from cmccodec.gateway import Receiver, Sender
from cmccodec.gateway.transports import ble_host, ble_outlet
from tests.gateway.helpers import PROFILE, collect, encoded, frames_of, noise, poll_until, stored

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")


async def arduino(radio, address, seed, *, can_pair=True):
    """As ArduinoBLE makes a sensor: named "Arduino", with its service under the type 0x06."""
    from bumble import core, gatt, pairing

    device = await radio.new_device("Arduino", address)
    kinds = gatt.Characteristic
    packets = kinds(ble_host.PACKETS_UUID, kinds.Properties.NOTIFY, kinds.READABLE)
    device.add_service(gatt.Service(ble_host.SERVICE_UUID, [packets]))

    class Unwilling(pairing.PairingDelegate):
        async def accept(self):
            return can_pair

    async def send():
        for part in encoded(noise(4, seed), max_payload=20):
            for packet in part:
                await device.notify_subscribers(packets, packet)

    def on_subscription(*_):
        device.sending = asyncio.create_task(send())

    device.pairing_config_factory = lambda _: pairing.PairingConfig(delegate=Unwilling())
    packets.on("subscription", on_subscription)
    await device.power_on()
    offer = core.AdvertisingData([(0x06, bytes(core.UUID(ble_host.SERVICE_UUID)))])
    await device.start_advertising(
        advertising_data=bytes(offer), advertising_interval_min=50, advertising_interval_max=50
    )


def test_arduino_sensors_are_found_and_kept_apart_even_on_different_days(radio, tmp_path):
    for number, n_together in enumerate([2, 1]):
        seeds = range(2 * number, 2 * number + n_together)
        with Receiver(radio.new_adapter(), output=tmp_path) as receiver:
            for seed in seeds:
                radio.run(arduino(radio, f"F0:00:00:00:00:0{seed}", seed))
                collect(receiver, 4)
    names = ["Arduino", "Arduino_F0-00-00-00-00-01", "Arduino_F0-00-00-00-00-02"]
    assert stored(tmp_path) == {name: frames_of(noise(4, at)) for at, name in enumerate(names)}


def test_a_receiver_that_demands_pairing_passes_over_a_sensor_that_refuses(radio):
    radio.run(arduino(radio, "F0:00:00:00:00:01", 0, can_pair=False))
    with pytest.warns(Notice, match="00:01: pairing failed") as told:
        with Receiver(radio.new_adapter(), pair=True) as receiver:
            poll_until(receiver, lambda _: len(told))
        assert not receiver.counts


@pytest.mark.parametrize("way_out", ["_SHARE_AFTER_S", "_DROP_AFTER_S"])
def test_a_central_that_never_subscribes_does_not_block_the_sender(radio, monkeypatch, way_out):
    for wait in ("_SHARE_AFTER_S", "_DROP_AFTER_S"):
        monkeypatch.setattr(ble_outlet, wait, 3600)

    async def loiter(address):
        from bumble.hci import Address

        phone = await radio.new_device("phone", "F0:00:00:00:00:09")
        await phone.power_on()
        await phone.connect(Address(address))

    adapter = radio.new_adapter()
    with Sender(PROFILE, adapter, max_payload=20) as sender:
        radio.run(loiter(Sender.bluetooth_address(adapter)))
        sender.push(**noise(3))
        monkeypatch.setattr(ble_outlet, way_out, 1)
        with Receiver(radio.new_adapter()) as receiver:
            arrivals = collect(receiver, 3)
            sender.close()
    assert [each.frame for each in arrivals] == frames_of(noise(3), run=sender.run)
