"""The mail provider of the guides, on the machine that tests/install/run makes."""

import os
import shutil
from pathlib import Path

import pytest

from harness.dovecot import Dovecot, is_2_4
from harness.mail import Mail
from harness.sink import Sink
from harness.system import HOST

from shell import shell

PROVIDERS = [f"{service}.example.{top}" for service in ("imap", "smtp") for top in ("org", "net")]

_SETTINGS = """
{cert_setting}{identity.certificate}
{key_setting}{identity.key}
service imap-login {{
  inet_listener provider {{
    port = 993
    ssl = yes
  }}
}}
service submission-login {{
  inet_listener provider {{
    port = 465
    ssl = yes
  }}
}}
"""


@pytest.fixture(scope="session", autouse=True)
def throw_away_machine():
    container = Path("/run/systemd/container")
    if not container.exists() or container.read_text() != "paperknife\n":
        pytest.exit("these tests change the system they run on; use `make test-install`", 2)


@pytest.fixture(scope="session")
def mail():
    return Mail()


@pytest.fixture(scope="session")
def sink():
    server = Sink()
    yield server
    server.close()


@pytest.fixture
def provider(mail, sink):
    """Dovecot under the guides' host names and ports, with a certificate that the system trusts."""
    identity = mail.authority.server(",".join(f"DNS:{name}" for name in PROVIDERS))
    shutil.copy(mail.authority.certificate, "/etc/ssl/certs/ca-certificates.crt")
    os.chmod("/etc/ssl/certs/ca-certificates.crt", 0o644)
    Path("/etc/hosts").write_text(f"{HOST} localhost machine {' '.join(PROVIDERS)}\n"
                                  "127.0.0.2 mail.home.example\n")
    sink.deliveries.clear()
    setting = "ssl_server_{}_file = " if is_2_4() else "ssl_{} = <"
    settings = _SETTINGS.format(identity=identity, cert_setting=setting.format("cert"),
                                key_setting=setting.format("key"))
    with Dovecot(settings, sink.port) as dovecot:
        yield dovecot
    print(shell("journalctl --no-pager -t paperknife -t systemd -n 40"))


@pytest.fixture
def bob():
    """An account that is logged in, and has an empty home folder."""
    shell("useradd --create-home bob\nsystemctl start user@$(id -u bob)")
    yield "bob"
    shell("systemctl stop user@$(id -u bob) user-runtime-dir@$(id -u bob)")
    shell("userdel --force --remove bob")
