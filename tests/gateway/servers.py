"""A real Mosquitto and Bumble's virtual radio, both on loopback."""

import datetime
import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import time

import pytest

from cmccodec.gateway._background import BackgroundLoop


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def find_program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return found or pytest.skip(f"{name} is not installed")


class Broker:
    def __init__(self, folder):
        self.program = find_program("mosquitto")
        self.folder, self.port, self.process = folder, free_port(), None
        self.address = f"mqtt://127.0.0.1:{self.port}"
        self.settings = ["allow_anonymous true"]

    def start(self):
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *self.settings]
        (self.folder / "broker.conf").write_text("\n".join(lines) + "\n")
        with (self.folder / "broker.log").open("a") as log:
            command = [self.program, "-c", self.folder / "broker.conf"]
            self.process = subprocess.Popen(command, stderr=log)
        while self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.01)
        raise AssertionError(self.log())

    def stop(self, *, kill=True):
        if self.process:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait()

    def log(self):
        return (self.folder / "broker.log").read_text()

    def keep_state(self):
        self.settings += ["persistence true", f"persistence_location {self.folder}/"]

    def require_login(self, user, password):
        path = self.folder / "passwords"
        subprocess.run(
            [find_program("mosquitto_passwd"), "-c", "-b", path, user, password], check=True
        )
        self.settings[0] = f"password_file {path}"

    def use_tls(self):
        certificate, key = make_certificate(self.folder / "broker")
        self.settings += [f"certfile {certificate}", f"keyfile {key}"]
        return certificate


def make_certificate(stem):
    """A self-signed certificate for 127.0.0.1, and its key."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, stem.name)])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(hosts, critical=False).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    stem.with_suffix(".pem").write_bytes(certificate.public_bytes(pem))
    stem.with_suffix(".key").write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    return stem.with_suffix(".pem"), stem.with_suffix(".key")


class VirtualRadio:
    """Simulated controllers on one link. Each takes a host over TCP."""

    def __init__(self):
        from bumble.link import LocalLink

        self._loop, self._link, self._transports = BackgroundLoop(), LocalLink(), []
        self._listeners, self._controllers = [], {}

    def new_adapter(self):
        return self._loop.run(self._add())

    def unplug(self, adapter):
        """End its connections, as a real adapter does when it is reset or goes out of range."""
        self._loop.run(self._unplug(self._controllers[adapter]))

    def run(self, work):
        return self._loop.run(work)

    async def new_device(self, name, address):
        """A Bumble device on the link, for playing other makers' hardware. Call it in `run`."""
        from bumble.controller import Controller
        from bumble.device import Device
        from bumble.hci import Address
        from bumble.transport.common import AsyncPipeSink

        controller = Controller(name, link=self._link)
        return Device.with_hci(name, Address(address), controller, AsyncPipeSink(controller))

    async def _unplug(self, controller):
        from bumble import ll

        timed_out = 8
        for connection in list(controller.le_connections.values()):
            connection.send_ll_control_pdu(ll.TerminateInd(timed_out))
            controller.on_le_disconnected(connection, timed_out)
        self._link.remove_controller(controller)

    def close(self):
        for transport in self._transports:
            self._loop.run(transport.close())
        self._loop.close()
        for listener in self._listeners:
            listener.close()

    async def _add(self):
        from bumble.controller import Controller
        from bumble.transport.tcp_server import open_tcp_server_transport_with_socket

        listener = socket.create_server(("127.0.0.1", 0))
        transport = await open_tcp_server_transport_with_socket(listener)
        self._transports.append(transport)
        self._listeners.append(listener)
        adapter = f"ble:tcp-client:127.0.0.1:{listener.getsockname()[1]}"
        self._controllers[adapter] = Controller(
            "virtual", transport.source, transport.sink, link=self._link
        )
        return adapter
