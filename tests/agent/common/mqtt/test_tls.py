"""Certificates as people make them, rightly and wrongly."""

import contextlib
import re
import socket
import ssl
import subprocess
import threading
import time

import pytest

from agent.common.mqtt import Broker, BrokerError, Cause, Connection
from tests.support.broker import free_port
from tests.support.certificates import Authority, openssl
from tests.support.daemon import ROOT
from tests.support.waiting import wait_until

EC = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


def test_the_manuals_recipe_works_for_the_broker_and_a_client(tmp_path, start_broker):
    section = (ROOT / "docs/brokers.md").read_text().partition("### A certificate recipe")[2]
    recipe = re.search(r"```sh\nHOST=.*?\n(.*?)```", section, re.DOTALL)[1]
    script = (
        f"HOST=localhost ADDRESS=127.0.0.1\n{recipe}openssl verify -x509_strict -CAfile ca.crt broker.crt"
    )
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True)
    ca, cert, key = (tmp_path / name for name in ("ca.crt", "broker.crt", "broker.key"))
    broker = start_broker(extra=f"cafile {ca}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true")
    openssl("x509", "-in", ca, "-outform", "der", "-out", tmp_path / "ca.cer")
    (tmp_path / "ca.txt").write_text(ca.read_text(), encoding="utf-16", newline="\r\n")
    for host, ca_file in (
        ("localhost", ca),
        ("127.0.0.1", tmp_path / "ca.cer"),
        ("localhost", tmp_path / "ca.txt"),
    ):
        address = Broker.parse(f"mqtts://{host}:{broker.port}", ca_file=ca_file, cert_file=cert, key_file=key)
        with Connection(address) as connection:
            assert connection.publish("a", "hello").result(60) is None


def home_made(folder, ca="", request=f"{EC} -subj /CN=localhost", signing="", extensions=""):
    """As mosquitto-tls(7) has it: a CA with no key usage, and a certificate with no extensions."""
    # OpenSSL 3.2 and later would add these by themselves.
    (folder / "extensions").write_text(
        f"subjectKeyIdentifier=none\nauthorityKeyIdentifier=none\n{extensions}"
    )
    script = f"""
        openssl req -x509 {EC} -subj /CN=Home -keyout ca.key -out ca.crt {ca}
        openssl req -new {request} -keyout b.key -out b.csr
        openssl x509 -req -in b.csr -CA ca.crt -CAkey ca.key -out b.crt -extfile extensions {signing}
    """
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.set_ciphers("DEFAULT:@SECLEVEL=0")
    context.load_cert_chain(folder / "b.crt", folder / "b.key")
    return context


def log_in(context, host="localhost", **files):
    """To a server that welcomes whoever gets through TLS."""

    def serve():
        with contextlib.suppress(OSError), context.wrap_socket(server.accept()[0], server_side=True) as peer:
            peer.recv(1000)
            peer.sendall(b"\x20\x03\x00\x00\x00")
            peer.recv(1000)

    port = free_port()
    with socket.create_server(("127.0.0.1", port)) as server:
        threading.Thread(target=serve).start()
        with Connection(Broker.parse(f"mqtts://{host}:{port}", **files)) as connection:
            assert connection.link


def test_a_home_made_ca_is_trusted_also_where_python_is_strict(tmp_path):
    context = home_made(tmp_path)
    log_in(context, ca_file=tmp_path / "ca.crt")
    log_in(context, ca_file=tmp_path / "b.crt")
    assert not Broker.parse("mqtts://ward").tls.verify_flags & ssl.VERIFY_X509_STRICT


@pytest.mark.parametrize(
    ("mistake", "cause", "remedy"),
    [
        ({"signing": "-sha1"}, Cause.CERTIFICATE, "SHA-256"),
        ({"request": "-newkey rsa:1024 -nodes -subj /CN=localhost"}, Cause.CERTIFICATE, "2048 bits"),
        ({"request": f"{EC} -subj /CN=Home"}, Cause.CERTIFICATE, "same subject"),
        ({"ca": "-addext keyUsage=digitalSignature"}, Cause.CERTIFICATE, "keyCertSign"),
        ({"extensions": "extendedKeyUsage=clientAuth"}, Cause.CERTIFICATE, "serverAuth"),
        ({"extensions": "subjectAltName=DNS:other"}, Cause.CERTIFICATE_NAME, "DNS:localhost"),
    ],
)
def test_each_mistake_in_the_brokers_certificate_gets_its_remedy(tmp_path, mistake, cause, remedy):
    with pytest.raises(BrokerError, match=remedy) as caught:
        log_in(home_made(tmp_path, **mistake), ca_file=tmp_path / "ca.crt")
    assert caught.value.cause is cause


def test_an_expired_certificate_is_to_be_renewed(tmp_path):
    context, made = home_made(tmp_path, signing="-days 0"), int(time.time())
    wait_until(lambda: time.time() > made + 1.1, "its last second to pass")
    with pytest.raises(BrokerError, match="Renew it") as caught:
        log_in(context, ca_file=tmp_path / "ca.crt")
    assert caught.value.cause is Cause.CERTIFICATE_DATE


def test_each_mistake_at_the_bed_gets_its_remedy(tmp_path):
    context, ca = home_made(tmp_path), tmp_path / "ca.crt"
    namesake, stranger = Authority(tmp_path, "Home"), Authority(tmp_path, "stranger")
    for options, remedy in [
        ({"ca_file": ca, "host": "127.0.0.1"}, "IP:127.0.0.1"),
        ({"ca_file": namesake.cert}, "another key"),
        ({"ca_file": stranger.cert}, "Set ca_file to the CA"),
    ]:
        with pytest.raises(BrokerError, match=remedy):
            log_in(context, **options)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(ca)
    cert, key = stranger.issue("bed")
    with pytest.raises(BrokerError, match="add that CA at the broker"):
        log_in(context, ca_file=ca, cert_file=cert, key_file=key)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(BrokerError, match="set cert_file and key_file"):
        log_in(context, ca_file=ca)


def test_tls_to_a_plain_port_points_at_the_scheme(broker):
    with (
        pytest.raises(BrokerError, match=r"use mqtt://|scheme"),
        Connection(Broker.parse(f"mqtts://127.0.0.1:{broker.port}")),
    ):
        pass
