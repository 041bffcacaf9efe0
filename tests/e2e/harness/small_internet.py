"""A network of a test's own, with a name server, web servers and mail servers under real names.

It is a namespace whose only interface is its loopback device. pytest runs once more inside it, so
every fixture, server and program that a test uses there is inside too:

    def test_in_a_small_internet(tmp_path):
        small_internet.run_inside(f"{__file__}::TestInside", tmp_path)

    class TestInside:
        __test__ = small_internet.IS_INSIDE

        def test_it(self, sink):
            with SmallInternet() as net:
                dovecot = net.mail_server("mail.example.org", relay_port=sink.port)
                net.srv("_imaps._tcp.example.org", "mail.example.org", 993)

The hosts have addresses from 192.0.2.0/24 (RFC 5737) on that device. To the proxy they are other
machines, with which it insists on TLS, as it would not on 127.0.0.0/8.
"""

import contextlib
import functools
import http.server
import itertools
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, Optional

from . import namespace
from .dovecot import Dovecot, is_2_4
from .namespace import IS_INSIDE
from .pki import Authority, Identity
from .system import HOST, PATIENCE, CannotStart, find_server, run, short_directory, wait_until

_LISTENERS = """\
service {protocol}-login {{
  inet_listener public_{protocol} {{
    {where} = {address}
    port = {port}
  }}
  inet_listener public_{protocol}s {{
    {where} = {address}
    port = {tls_port}
    ssl = yes
  }}
}}
"""


def run_inside(tests: str, tmp_path: Path) -> None:
    """Runs these tests where a SmallInternet can be made."""
    namespace.run_inside(tests, tmp_path, address="192.0.2.1/24")


def _is_listening(address: str, port: int) -> bool:
    local = f"{int.from_bytes(socket.inet_aton(address), sys.byteorder):08X}:{port:04X}"
    return f" {local} 00000000:0000 0A " in Path("/proc/net/tcp").read_text()


class _Pages(http.server.BaseHTTPRequestHandler):
    server: "_WebServer"

    def do_GET(self) -> None:
        url = f"{self.server.scheme}://{self.headers['Host']}{self.path}"
        self.server.net.requests.append(url)
        status, headers, body = self.server.net.pages.get(url.partition("?")[0], (404, {}, b""))
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


class _WebServer(http.server.ThreadingHTTPServer):
    """On port 443 with an identity, and else on 80."""

    def __init__(self, net: "SmallInternet", address: str, identity: Optional[Identity]) -> None:
        super().__init__((address, 443 if identity else 80), _Pages)
        self.net, self.scheme = net, "https" if identity else "http"
        if identity:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(identity.certificate, identity.key)
            self.socket = context.wrap_socket(self.socket, server_side=True,
                                              do_handshake_on_connect=False)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def handle_error(self, *_: object) -> None:
        """Clients refuse certificates, and hang up on what they no longer need."""

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class SmallInternet:
    """The system's resolver asks only its dnsmasq, and the system trusts only its `authority`.

    Names that it has not been given do not exist. `requests` has the URLs that were fetched.
    """

    def __init__(self) -> None:
        assert IS_INSIDE, "use run_inside(): this replaces the system's resolver and authorities"
        self.pages: dict[str, tuple[int, dict[str, str], bytes]] = {}
        self.requests: list[str] = []
        self._addresses: dict[str, str] = {}
        self._unused = (f"192.0.2.{number}" for number in itertools.count(1))
        self._web_servers: set[tuple[str, str]] = set()
        self._records: list[str] = []
        self._dnsmasq: Optional[subprocess.Popen[bytes]] = None
        self.root = short_directory("internet")
        self.root.chmod(0o755)
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(shutil.rmtree, self.root)
        self._cleanup.callback(self._stop_dnsmasq)
        try:
            self.authority = Authority(self.root / "tls")
            self._replace_system_files()
            self.dns()
        except BaseException:
            self._cleanup.close()
            raise

    def __enter__(self) -> "SmallInternet":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _cover(self, path: str, cover: Path) -> None:
        if os.path.exists(path):
            run("mount", "--bind", cover, path)
            self._cleanup.callback(run, "umount", "--lazy", path)

    def _replace_system_files(self) -> None:
        """Where one of them is missing, glibc's default does the same."""
        for name, text in (("resolv.conf", f"nameserver {HOST}\n"),
                           ("hosts", f"{HOST} localhost {socket.gethostname()}\n"),
                           ("nsswitch.conf", "passwd: files\ngroup: files\nhosts: files dns\n")):
            (self.root / name).write_text(text)
            self._cover(f"/etc/{name}", self.root / name)
        for name in ("certs", "empty"):
            (self.root / name).mkdir()
        shutil.copy(self.authority.certificate, self.root / "certs/ca-certificates.crt")
        run("openssl", "rehash", self.root / "certs")
        self._cover("/etc/ssl/certs", self.root / "certs")
        # Its socket would lead to the resolver outside.
        self._cover("/run/nscd", self.root / "empty")

    def _stop_dnsmasq(self) -> None:
        if self._dnsmasq:
            self._dnsmasq.kill()
            self._dnsmasq.wait(PATIENCE)

    def dns(self, *lines: str) -> None:
        """Adds lines to the configuration of dnsmasq, which has to start again for that."""
        self._stop_dnsmasq()
        self._records += lines
        config = self.root / "dnsmasq.conf"
        config.write_text("\n".join(["no-resolv", "no-hosts", "local=/#/", "bind-interfaces",
                                     f"listen-address={HOST}", "log-queries", *self._records, ""]))
        with open(self.root / "dns.log", "ab") as log:
            process = self._dnsmasq = subprocess.Popen(
                [find_server("dnsmasq", "dnsmasq-base"), "--no-daemon", f"--conf-file={config}",
                 "--log-facility=-"], stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(lambda: process.poll() is not None or _is_listening(HOST, 53), "dnsmasq")
        if process.poll() is not None:
            raise CannotStart("dnsmasq", (self.root / "dns.log").read_text())

    @property
    def questions(self) -> list[str]:
        """The names that DNS has been asked about, in order."""
        return re.findall(r"query\[\w+\] (\S+) from", (self.root / "dns.log").read_text())

    def host(self, *names: str, address: Optional[str] = None) -> str:
        """Gives the names one address, which it returns: by default the first's, or a new one."""
        address = address or self._addresses.get(names[0]) or next(self._unused)
        if new := [name for name in names if name not in self._addresses]:
            self._addresses.update(dict.fromkeys(new, address))
            self.dns(*(f"host-record={name},{address}" for name in new))
        return address

    def srv(self, name: str, target: str, port: int = 0, priority: int = 0,
            weight: int = 0) -> None:
        self.dns(f"srv-host={name}" + ("" if target == "." else
                                       f",{target},{port},{priority},{weight}"))

    def mx(self, domain: str, target: str, preference: int = 10) -> None:
        self.dns(f"mx-host={domain},{target},{preference}")

    def identity(self, *names: str) -> Identity:
        """A certificate for these names, for a server of the test's own at host(*names)."""
        return self.authority.server(",".join(f"DNS:{name}" for name in names))

    def publish(self, url: str, body: bytes = b"", status: int = 200,
                identity: Optional[Identity] = None, **headers: str) -> None:
        """Serves an https or http URL, with any query. A host's first page sets its identity."""
        scheme, _, name = url.split("/")[:3]
        self.pages[url] = (status, headers, body)
        if (scheme, name) not in self._web_servers:
            self._web_servers.add((scheme, name))
            identity = (identity or self.identity(name)) if scheme == "https:" else None
            self._cleanup.enter_context(_WebServer(self, self.host(name), identity))

    def mail_server(self, *names: str, settings: str = "", **options: Any) -> Dovecot:
        """A Dovecot that is also at these names, on ports 993 and 143.

        With `relay_port` it is on 465 and 587 too. It ends with the network.
        """
        address, identity = self.host(*names), self.identity(*names, "localhost")
        listeners = functools.partial(_LISTENERS.format, address=address,
                                      where="listen" if is_2_4() else "address")
        config = ("ssl_server_cert_file = {}\nssl_server_key_file = {}\n" if is_2_4() else
                  "ssl_cert = <{}\nssl_key = <{}\n").format(identity.certificate, identity.key)
        config += listeners(protocol="imap", port=143, tls_port=993)
        ports = [143, 993]
        if options.get("relay_port"):
            config += listeners(protocol="submission", port=587, tls_port=465)
            ports += [587, 465]
        server = self._cleanup.enter_context(Dovecot(config + settings, **options))
        server.authority = self.authority
        wait_until(lambda: all(_is_listening(address, port) for port in ports), "Dovecot to listen")
        return server
