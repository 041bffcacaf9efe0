"""A private Cyrus on loopback, unpacked from Debian's packages, for root or an ordinary user."""

import grp
import itertools
import os
import pwd
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Iterable, Optional

from .dovecot import PASSWORD
from .imap import Client, quote
from .system import (HOST, PATIENCE, CannotStart, find_server, is_listening, reserve_port, run,
                     short_directory, wait_until)

_IMAPD_CONF = """\
configdirectory: {data}
defaultpartition: default
partition-default: {data}/mail
sievedir: {data}/sieve
cyrus_user: {user}
cyrus_group: {group}
servername: mail.example
virtdomains: userid
altnamespace: yes
unixhierarchysep: yes
autocreate_quota: 0
munge8bit: no
delete_mode: immediate
allowplaintext: yes
sasl_mech_list: PLAIN LOGIN
sasl_pwcheck_method: auxprop
sasl_auxprop_plugin: sasldb
sasl_sasldb_path: {data}/sasldb
"""

_CYRUS_CONF = """\
SERVICES {{
  imap cmd="{programs}/imapd -C {root}/imapd.conf" listen="{host}:{port}" proto=tcp4 prefork=0
}}
"""


class Cyrus:
    """Has those of Dovecot's methods that most tests use. `packages` is a folder of .deb files."""

    def __init__(self, packages: Path) -> None:
        self.root = short_directory("cyrus")
        self.root.chmod(0o755)
        self.port = reserve_port()
        self._serial = itertools.count(1)
        # Cyrus refuses to run as root.
        self._owner = pwd.getpwnam("nobody") if os.getuid() == 0 else pwd.getpwuid(os.getuid())
        self._data = self.root / "data"
        for folder in ("", "db", "mail", "sieve", "socket"):
            (self._data / folder).mkdir()
            os.chown(self._data / folder, self._owner.pw_uid, self._owner.pw_gid)
        for package in packages.glob("*.deb"):
            run("dpkg-deb", "--extract", package, self.root / "unpacked")
        programs = self.root / "unpacked/usr/lib/cyrus/bin"
        if not programs.is_dir():
            raise CannotStart("Cyrus", f"{packages} lacks its packages; use `make interop`")
        libraries = next(self.root.glob("unpacked/usr/lib/*/libcyrus.so.0")).parent

        values = dict(root=self.root, data=self._data, programs=programs, host=HOST, port=self.port,
                      user=self._owner.pw_name, group=grp.getgrgid(self._owner.pw_gid).gr_name)
        (self.root / "imapd.conf").write_text(_IMAPD_CONF.format(**values))
        (self.root / "cyrus.conf").write_text(_CYRUS_CONF.format(**values))
        environment = {"LD_LIBRARY_PATH": str(libraries), "CYRUS_USER": self._owner.pw_name}
        try:
            run(programs / "ctl_cyrusdb", "-C", self.root / "imapd.conf", "-r", env=environment)
        except RuntimeError as error:
            raise CannotStart("Cyrus", str(error)) from None
        self.process = subprocess.Popen(
            [programs / "master", "-C", self.root / "imapd.conf", "-M", self.root / "cyrus.conf",
             "-p", self._data / "pid", "-D"], env=environment, cwd=self._data,
            stdin=subprocess.DEVNULL, start_new_session=True)
        wait_until(lambda: self.process.poll() is not None or is_listening(self.port),
                   "Cyrus to listen")
        if self.process.poll() is not None:
            raise CannotStart("Cyrus", f"it exited with {self.process.returncode}; see syslog")

    def __enter__(self) -> "Cyrus":
        return self

    def __exit__(self, *_: object) -> None:
        os.killpg(self.process.pid, signal.SIGTERM)
        self.process.wait(PATIENCE)
        shutil.rmtree(self.root, ignore_errors=True)

    def new_user(self) -> str:
        name, database = f"user{next(self._serial)}", self._data / "sasldb"
        run(find_server("saslpasswd2", "sasl2-bin"), "-p", "-c", "-f", database,
            "-u", "example.org", name, stdin=PASSWORD.encode())
        os.chown(database, self._owner.pw_uid, self._owner.pw_gid)
        return f"{name}@example.org"

    def connect(self, user: str, mailbox: Optional[str] = None) -> Client:
        client = Client(self.port).login(user, PASSWORD)
        if mailbox:
            client.select(mailbox)
        return client

    def load(self, user: str, messages: Iterable[bytes], mailbox: str = "INBOX") -> None:
        with self.connect(user) as client:
            client.command("CREATE", quote(mailbox))
            for message in messages:
                client.append(message, mailbox)
