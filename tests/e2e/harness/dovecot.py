"""A private Dovecot on loopback, for root or for an ordinary user."""

import grp
import itertools
import os
import pwd
import shutil
import subprocess
from pathlib import Path
from typing import Iterable, Optional, Union

from .imap import Client
from .pki import Authority
from .system import HOST, PATIENCE, is_listening, reserve_port, short_directory, wait_until

PASSWORD = "upstream-password"

_CONFIG = """\
base_dir = {root}/run
state_dir = {root}/state
log_path = {root}/log
listen = {host}
hostname = mail.example
protocols = imap
default_internal_user = {user}
default_internal_group = {group}
default_login_user = {user}
default_vsz_limit = 0
first_valid_uid = 1

ssl = yes
ssl_cert = <{identity.certificate}
ssl_key = <{identity.key}
disable_plaintext_auth = no
auth_mechanisms = plain login xoauth2 oauthbearer
auth_failure_delay = 0
auth_username_chars =
passdb {{
  driver = static
  args = password={password} nodelay=y
}}
userdb {{
  driver = static
  args = uid={user} gid={group} home={root}/home/%u
}}

mail_location = maildir:~/Maildir
mail_fsync = never
mail_max_userip_connections = 0
namespace inbox {{
  inbox = yes
  separator = /
}}

service anvil {{
  chroot =
  unix_listener anvil-auth-penalty {{
    mode = 0
  }}
}}
service imap {{
  process_limit = 1100
}}
"""

_LOGIN_SERVICE = """\
service {protocol}-login {{
  chroot =
  service_count = 0
  inet_listener {protocol} {{
    port = {port}
  }}
  inet_listener {protocol}s {{
    port = {tls_port}
    ssl = yes
  }}
}}
"""

_SUBMISSION = """\
protocols = imap submission
submission_relay_host = {host}
submission_relay_port = {port}
"""


class Dovecot:
    """Accepts any user name with PASSWORD, which is also the OAuth token.

    `port` is plain IMAP with STARTTLS and `tls_port` is implicit TLS, under `authority`.
    With `relay_port`, `smtp_port` and `smtps_port` take submissions and pass them there.
    `settings` is appended to dovecot.conf.
    """

    def __init__(self, settings: str = "", relay_port: Optional[int] = None) -> None:
        self.root = short_directory("dovecot")
        self.root.chmod(0o755)
        self.authority = Authority(self.root / "tls")
        self.port, self.tls_port, self.smtp_port, self.smtps_port = (
            reserve_port() for _ in range(4))
        # Dovecot refuses to touch mail as root.
        self._owner = pwd.getpwnam("nobody") if os.getuid() == 0 else pwd.getpwuid(os.getuid())
        self._serial = itertools.count(1)
        self._make_directory(self.root / "home")

        config = _CONFIG.format(root=self.root, host=HOST, user=self._owner.pw_name,
                                group=grp.getgrgid(self._owner.pw_gid).gr_name,
                                identity=self.authority.server(), password=PASSWORD)
        config += _LOGIN_SERVICE.format(protocol="imap", port=self.port, tls_port=self.tls_port)
        if relay_port:
            config += _SUBMISSION.format(host=HOST, port=relay_port)
            config += _LOGIN_SERVICE.format(protocol="submission", port=self.smtp_port,
                                            tls_port=self.smtps_port)
        self.config = self.root / "dovecot.conf"
        self.config.write_text(config + settings + "\n")
        self.start()

    def __enter__(self) -> "Dovecot":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        program = shutil.which("dovecot") or "/usr/sbin/dovecot"
        with open(self.root / "log", "ab") as log:
            self.process = subprocess.Popen([program, "-F", "-c", self.config], stdout=log,
                                            stderr=log, stdin=subprocess.DEVNULL)
        wait_until(lambda: self.process.poll() is not None or is_listening(self.tls_port),
                   "Dovecot to listen")
        if self.process.poll() is not None:
            raise RuntimeError(f"Dovecot did not start:\n{self.log}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(PATIENCE)

    def close(self) -> None:
        self.stop()
        shutil.rmtree(self.root, ignore_errors=True)

    @property
    def log(self) -> str:
        return (self.root / "log").read_text(errors="replace")

    def wait_for_login(self, user: str) -> str:
        """The log's line about the user's first login."""
        return wait_until(lambda: next((line for line in self.log.splitlines()
                                        if f"Login: user=<{user}>" in line), None), "the login")

    def new_user(self) -> str:
        """A login name whose mail no other test has touched."""
        return f"user{next(self._serial)}@example.org"

    def connect(self, user: str, mailbox: Optional[str] = None) -> Client:
        """Logs in directly, and selects `mailbox` if given."""
        client = Client(self.port).login(user, PASSWORD)
        if mailbox:
            client.select(mailbox)
        return client

    def maildir(self, user: str, mailbox: str = "INBOX") -> Path:
        """The folder of a mailbox, which this creates."""
        path = self.root / "home" / user.lower() / "Maildir"
        if mailbox != "INBOX":
            path /= "." + mailbox.replace("/", ".")
        for name in ("cur", "new", "tmp"):
            self._make_directory(path / name)
        return path

    def load(self, user: str, messages: Iterable[Union[bytes, tuple[bytes, str, int]]],
             mailbox: str = "INBOX") -> None:
        """Adds messages in order, as files, which is far quicker than APPEND.

        An entry may be (message, Maildir flags such as "FS", INTERNALDATE in Unix time).
        """
        folder = self.maildir(user, mailbox)
        for entry in messages:
            message, flags, received = (entry, "", None) if isinstance(entry, bytes) else entry
            # Dovecot gives out UIDs in the order of the time that starts the name.
            name = f"{1_000_000_000 + next(self._serial)}.M0P0.test:2,{flags}"
            path = folder / "tmp" / name
            path.write_bytes(message)
            os.chown(path, self._owner.pw_uid, self._owner.pw_gid)
            if received is not None:
                os.utime(path, (received, received))
            path.rename(folder / "cur" / name)
        # Within one second of its last look, Dovecot notices only a changed folder time.
        stamp = 1_000_000_000 + next(self._serial)
        os.utime(folder / "cur", (stamp, stamp))

    def _make_directory(self, path: Path) -> None:
        if not path.exists():
            self._make_directory(path.parent)
            path.mkdir()
            os.chown(path, self._owner.pw_uid, self._owner.pw_gid)
