"""The steps of docs/certificates.md, with lego in front of Pebble.

They write to /etc and need port 80. So test_in_namespaces runs the other test on copies of the
system's folders, in a network that has only loopback.
"""

import contextlib
import json
import os
import pwd
import re
import shutil
import ssl
import subprocess
import urllib.request
from pathlib import Path

import pytest

from harness import namespace
from harness.by_hand import ByHand
from harness.dovecot import PASSWORD
from harness.imap import Client
from harness.paperknife import PROGRAM
from harness.system import HOST, REPOSITORY, is_listening, reserve_port, run, wait_until

NAME = "mail.example.org"
CONFIG = Path("/etc/paperknife/config")
STATE = Path("/var/lib/paperknife")
TOOLS = Path("/usr/local/sbin")


def test_in_namespaces(tmp_path):
    if os.getuid() != 0:
        pytest.skip("only root can act as the service's account")
    namespace.run_inside(f"{__file__}::TestInside", tmp_path, path=f"{TOOLS}:/usr/sbin:/usr/bin")


def documented(step, language="sh"):
    text = (REPOSITORY / "docs" / "certificates.md").read_text()
    section = re.search(rf"^### {step}\. .*?(?=^##+ )", text, re.M | re.S)[0]
    (block,) = re.findall(rf"^```{language}\n(.*?)^```", section, re.M | re.S)
    return block


def follow(step):
    """With a strict umask, which must not keep the service from reading its files."""
    return run("sh", "-ec", documented(step), umask=0o077).decode()


def add_tool(name, script):
    (TOOLS / name).write_text(f"#!/bin/sh\n{script}\n")
    (TOOLS / name).chmod(0o755)


class TestInside:
    __test__ = namespace.IS_INSIDE

    @pytest.fixture
    def account(self, tmp_path):
        """A system as the package leaves it. Gives the service's account."""
        run("cp", "-a", "/etc", tmp_path / "etc")
        run("mount", "--bind", tmp_path / "etc", "/etc")
        for folder in (TOOLS, STATE.parent, CONFIG.parent, Path("/etc/cron.daily")):
            folder.mkdir(exist_ok=True)
            run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
        for name, text in {"hosts": f"{HOST} localhost {NAME}\n",
                           "resolv.conf": f"nameserver {HOST}\n"}.items():
            Path("/etc", name).unlink(missing_ok=True)
            Path("/etc", name).write_text(text)
        shutil.copy(PROGRAM, TOOLS)
        run("sh", "-c", "id paperknife || useradd --system --no-log-init --user-group paperknife")
        run("install", "-d", "-m", "700", "-o", "paperknife", "-g", "paperknife", STATE)
        return pwd.getpwnam("paperknife")

    @pytest.fixture
    def trust(self, account, dovecot, tmp_path):
        """Runs Pebble, and points lego at it. Gives a client context that trusts only its root."""
        identity, port, management = dovecot.authority.server(), reserve_port(), reserve_port()
        (tmp_path / "pebble.json").write_text(json.dumps({"pebble": {
            "listenAddress": f"{HOST}:{port}", "managementListenAddress": f"{HOST}:{management}",
            "certificate": str(identity.certificate), "privateKey": str(identity.key),
            "httpPort": 80, "tlsPort": 443}}))
        add_tool("lego", f"LEGO_CA_CERTIFICATES={dovecot.authority.certificate} exec /usr/bin/lego "
                         f'--server https://{HOST}:{port}/dir "$@" $MORE_FOR_LEGO')
        with contextlib.ExitStack() as stack:
            pebble = stack.enter_context(subprocess.Popen(
                ["pebble", "-config", tmp_path / "pebble.json"],
                env={**os.environ, "PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0"}))
            stack.callback(pebble.terminate)
            wait_until(lambda: is_listening(port) and is_listening(management), "Pebble")
            with urllib.request.urlopen(f"https://{HOST}:{management}/roots/0",
                                        context=dovecot.authority.client_context()) as root:
                yield ssl.create_default_context(cadata=root.read().decode())

    @pytest.fixture
    def proxy(self, account, dovecot, user, tmp_path):
        """The service, under its own account. `systemctl` does what the unit's ExecReload does."""
        with ByHand(tmp_path / "paperknife", dovecot.port) as service:
            service.config = CONFIG
            service.run("init", "--host", NAME, "--user", user, "--imap", service.imap["upstream"],
                        "--listen", f"imaps://0.0.0.0:{service.port}")
            service.run("user", "password", user, "--password-file",
                        service.file(PASSWORD.encode()))
            service.password = service.run("device", "add", "phone").stdout.decode().strip()
            service.start(executable=TOOLS / "paperknife", user=account.pw_uid,
                          group=account.pw_gid, extra_groups=[])
            service.wait_for_log("ready")
            add_tool("systemctl", 'case "$*" in *reload*\\ paperknife) '
                                  f"kill -HUP {service.process.pid};; *) exit 1;; esac")
            yield service
        print(service.log)

    def test_a_certificate_is_issued_served_and_renewed(self, trust, proxy, user):
        def connect():
            return Client(proxy.port, trust, NAME).login(user, proxy.password)

        def a_day_passes(more_for_lego):
            run("run-parts", "--exit-on-error", "/etc/cron.daily",
                env={**os.environ, "MORE_FOR_LEGO": f"--no-random-sleep {more_for_lego}"})

        follow(2)
        follow(3)
        proxy.wait_for_log("reloaded")
        with pytest.raises(ssl.SSLCertVerificationError):
            connect()
        CONFIG.write_text(documented(4, "ini") + CONFIG.read_text())
        report = follow(4)
        proxy.wait_for_log("reloaded", 2)
        chain = CONFIG.with_name("fullchain.pem")
        assert chain.read_text().count("BEGIN CERTIFICATE") == 2, "the root signs no leaf itself"
        assert CONFIG.with_name("key.pem").stat().st_mode & 0o007 == 0
        fingerprint = run("openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", chain)
        assert fingerprint.decode().strip().partition("=")[2] in report

        with connect() as session:
            first, issued = session.socket.getpeercert(), chain.read_text()
            assert "Intermediate" in str(first["issuer"])
            follow(5)
            a_day_passes("")
            assert chain.read_text() == issued
            a_day_passes("--days 36500")
            proxy.wait_for_log("reloaded", 3)
            with connect() as later:
                assert later.socket.getpeercert()["serialNumber"] != first["serialNumber"]
            session.select()
        assert "reload failed" not in proxy.log
