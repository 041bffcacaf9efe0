"""Memory, as the kernel counts it."""

import concurrent.futures
import contextlib
import resource
import ssl
import time
from typing import Iterator

from corpus import cleartext
from harness.dovecot import PASSWORD
from harness.imap import Client
from harness.system import HOST
from rig import Rig, Row, Stopwatch, memory

KIB = 1 << 10
MIB = 1 << 20


def idle_sessions(rig: Rig) -> Iterator[Row]:
    """TLS on both sides, each session in IDLE on a mailbox of 100 messages."""
    count = 1000
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    user = rig.user_with(rig.corpus.ordinary(10_000)[:100])
    authority, identity = rig.server.authority, rig.server.authority.server()
    context = ssl.create_default_context(cafile=authority.certificate)
    with rig.proxy() as proxy, contextlib.ExitStack() as clients:
        proxy.settings.update(ca_file=authority.certificate, tls_key=identity.key,
                              tls_certificate=identity.certificate)
        proxy.imap.update(listen=f"imaps://{HOST}:{proxy.port}",
                          upstream=f"imaps://{HOST}:{rig.server.tls_port}")
        proxy.add_user(user)
        before = memory(proxy.start().process.pid)
        for _ in range(count):
            client = clients.enter_context(Client(proxy.port, context)).login(user, PASSWORD)
            client.select()
            assert client.continuation(client.send("IDLE"))
        growth = memory(proxy.process.pid) - before
    yield Row(f"{count:,} idle TLS sessions", f"{growth / MIB:.0f} MiB more", "",
              growth / count / KIB, "KiB each")


def slow_reader(rig: Rig) -> Iterator[Row]:
    message = cleartext(1, attachment=73_000_000)
    user = rig.user_with([message])
    with rig.proxy() as proxy:
        proxy.add_user(user)
        with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
            before = memory(proxy.process.pid)
            assert message in client.time("FETCH 1 BODY.PEEK[]", pause=0.002).data
            growth = memory(proxy.process.pid, "VmHWM") - before
    yield Row(f"A {len(message) / 1e6:.0f} MB ordinary message to a slow reader", "", "",
              growth / MIB, "MiB more")


def large_encrypted(rig: Rig) -> Iterator[Row]:
    """Resident memory of the loop and its workers together, libraries included, sampled."""
    for name, kind, attachment in (("OpenPGP", "curve25519", 27_000_000),
                                   ("S/MIME", "smime2048", 19_500_000)):
        (message,) = rig.corpus.encrypted(kind, 1, attachment=attachment)
        user = rig.user_with([message])
        with rig.proxy() as proxy:
            rig.add_reader(proxy, user, kind)
            with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
                with concurrent.futures.ThreadPoolExecutor(1) as thread:
                    fetching = thread.submit(client.time, "FETCH 1 BODY.PEEK[]")
                    pids, peak = [proxy.process.pid], 0
                    while not fetching.done():
                        pids += proxy.workers() if len(pids) == 1 else []
                        peak = max(peak, sum(map(memory, pids)))
                        time.sleep(0.0005)
                data = fetching.result().data
                assert b"signed-and-encrypted" in data[:200]
                assert cleartext(1, attachment=attachment)[20_000:-100] in data
        yield Row(f"A {len(message) / 1e6:.0f} MB {name} message",
                  f"{peak / 1e6:.0f} MB in all processes",
                  "", peak / len(message), "× its size")
