"""The first list of a mailbox, when every message has to be looked at."""

import concurrent.futures
import contextlib
import os
import re
import statistics
import subprocess
import threading
import time
from pathlib import Path
from typing import Iterator

from corpus import subject
from harness.dovecot import PASSWORD
from harness.gnupg import Gnupg
from harness.key_types import PASSPHRASE, prompts, set_pinentry
from harness.mail import BOB
from harness.system import run
from harness.tap import Tap
from rig import THUNDERBIRD_LIST, Rig, Row, SlowLink, Stopwatch, Timing, check_list

COUNT = 2000
# For the two that are slow.
NOTMUCH_COUNT = 500
LOCKED_COUNT = 20


def first_list(rig: Rig, kind: str, gnupg: Gnupg | None = None, upstream_port: int = 0) -> Timing:
    user = rig.encrypted_user(kind, COUNT)
    with rig.proxy(upstream_port) as proxy:
        if gnupg:
            proxy.add_user(user, openpgp="gnupg", gnupg_home=gnupg.home)
        else:
            rig.add_reader(proxy, user, kind)
        with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
            timing = check_list(client.time(THUNDERBIRD_LIST), COUNT)
        assert timing.data.count(b"$PaperknifeSigned $PaperknifeEncrypted") == COUNT
    return timing


@contextlib.contextmanager
def reader_home(rig: Rig, kind: str) -> Iterator[Gnupg]:
    """A GnuPG home that opens the mail, by gpg or by gpgsm."""
    keys = rig.corpus.keys(kind)
    with Gnupg() as home:
        if not keys.anchor:
            home.import_keys(*keys.files)
        else:
            fingerprint = run("openssl", "x509", "-noout", "-fingerprint", "-sha1",
                              stdin=keys.anchor)
            trusted = fingerprint.split(b"=")[1].strip()
            (home.home / "trustlist.txt").write_bytes(trusted + b" S relax\n")
            (home.home / "gpgsm.conf").write_text("disable-crl-checks\ndisable-dirmngr\n")
            (home.home / "pem").write_bytes(keys.files[0])
            (home.home / "p12").write_bytes(run(
                "openssl", "pkcs12", "-export", "-legacy", "-passout", "pass:", "-in",
                home.home / "pem"))
            gpgsm = ("gpgsm", "--homedir", home.home, "--batch", "--pinentry-mode", "loopback")
            run(*gpgsm, "--import", stdin=keys.anchor)
            run(*gpgsm, "--passphrase-fd", "0", "--import", home.home / "p12", stdin=b"\n")
        yield home


def notmuch_rate(rig: Rig, kind: str, home: Gnupg) -> float:
    """Run once, since it is slow; the rate is still a mean over its messages."""
    root = rig.scratch()
    (root / "mail").mkdir()
    for number, message in enumerate(rig.corpus.encrypted(kind, COUNT)[:NOTMUCH_COUNT]):
        (root / "mail" / str(number)).write_bytes(message)
    (root / "config").write_text(f"[database]\npath={root}/mail\n")
    environment = {**os.environ, "GNUPGHOME": str(home.home),
                   "NOTMUCH_CONFIG": str(root / "config")}
    start = time.perf_counter()
    subprocess.run(["notmuch", "new", "--quiet", "--decrypt=true"], env=environment, check=True)
    seconds = time.perf_counter() - start
    assert int(run("notmuch", "count", "property:index.decryption=success",
                   env=environment)) == NOTMUCH_COUNT
    return NOTMUCH_COUNT / seconds


def rsa_limit(bits: int) -> float:
    """Private-key operations a second, on every core."""
    report = run("openssl", "speed", "-seconds", 2, "-multi", os.cpu_count(), f"rsa{bits}")
    return float(report.split()[-2])


def bare_seconds(rig: Rig, kind: str) -> float:
    """librnp decrypts and verifies the same messages, already in memory, in a process a core."""
    armors = [re.search(rb"(?s)-----BEGIN.*END PGP MESSAGE-----\r\n", message)[0]
              for message in rig.corpus.encrypted(kind, COUNT)]
    cores, arguments = os.cpu_count() or 1, rig.corpus.arguments(kind)
    shares = [b"".join(len(armor).to_bytes(4, "big") + armor for armor in armors[core::cores])
              for core in range(cores)]
    files = [rig.scratch() / "armors" for _ in shares]
    for file, share in zip(files, shares):
        file.write_bytes(share)

    def work(file: Path) -> None:
        with file.open("rb") as armored, file.with_name("clear").open("wb") as clear:
            subprocess.run([rig.corpus.program, "open", *arguments], stdin=armored, stdout=clear,
                           check=True)

    start = time.perf_counter()
    with concurrent.futures.ThreadPoolExecutor(cores) as threads:
        list(threads.map(work, files))
    seconds = time.perf_counter() - start
    assert sum(file.with_name("clear").read_bytes().count(b"\ntoken") for file in files) == COUNT
    return seconds


def against_bare(name: str, ours: float, bare: float) -> Row:
    return Row(f"First list of {COUNT:,} encrypted, {name}", f"{COUNT / ours:,.0f}/s",
               f"librnp alone, {COUNT / bare:,.0f}/s", ours / bare, "× its time")


def against_notmuch(name: str, rate: float, peer: float) -> Row:
    return Row(f"First list of {COUNT:,} encrypted, {name}", f"{rate:,.0f}/s",
               f"notmuch, {peer:.1f}/s", rate / peer, "× its rate")


def curve25519(rig: Rig) -> Iterator[Row]:
    builtin, bare = rig.race(lambda: first_list(rig, "curve25519").seconds,
                             lambda: bare_seconds(rig, "curve25519"), runs=9)
    yield against_bare("Curve25519, `builtin`", builtin, bare)
    with reader_home(rig, "curve25519") as home:
        gnupg = first_list(rig, "curve25519", home).seconds
        peer = notmuch_rate(rig, "curve25519", home)
    yield against_notmuch("Curve25519, `builtin`", COUNT / builtin, peer)
    yield against_notmuch("Curve25519, `gnupg`", COUNT / gnupg, peer)


def passphrase(rig: Rig) -> Iterator[Row]:
    """The key is locked as gpg locks it by default, and the agent has its passphrase."""
    messages = rig.corpus.encrypted("curve25519", COUNT)[:LOCKED_COUNT]
    user = rig.user_with(messages)
    with reader_home(rig, "curve25519") as home, rig.proxy() as proxy:
        home.run("--passwd", BOB, passphrase=PASSPHRASE)
        set_pinentry(home, PASSPHRASE)
        gpg = ("gpg", "--homedir", home.home, "--batch", "--decrypt")
        run(*gpg, stdin=messages[0])
        start = time.perf_counter()
        assert all(b"token" in run(*gpg, stdin=message) for message in messages)
        peer = LOCKED_COUNT / (time.perf_counter() - start)
        assert prompts(home) == 1
        proxy.add_user(user, openpgp="gnupg", gnupg_home=home.home)
        with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
            rate = LOCKED_COUNT / check_list(client.time(THUNDERBIRD_LIST), LOCKED_COUNT).seconds
    yield Row(f"First list of {LOCKED_COUNT} encrypted, Curve25519, `gnupg`, with a passphrase",
              f"{rate:.1f}/s", f"gpg, one by one, {peer:.1f}/s", rate / peer, "× its rate")


def rsa(rig: Rig) -> Iterator[Row]:
    ours, bare = rig.race(lambda: first_list(rig, "rsa3072").seconds,
                          lambda: bare_seconds(rig, "rsa3072"))
    name, rate, limit = "RSA-3072, `builtin`", COUNT / ours, rsa_limit(3072)
    yield against_bare(name, ours, bare)
    yield Row(f"First list of {COUNT:,} encrypted, {name}", f"{rate:,.0f}/s",
              f"`openssl speed`, {limit:,.0f}/s", limit / rate, "× its time")
    with reader_home(rig, "rsa3072") as home:
        yield against_notmuch(name, rate, notmuch_rate(rig, "rsa3072", home))


def after_sync(rig: Rig) -> Iterator[Row]:
    """Each first list is that of a newly started `serve`, on a store that only `sync` has used."""
    count = 10_000
    user = rig.encrypted_user("curve25519", count)

    def listing(client: Stopwatch) -> float:
        return check_list(client.time(THUNDERBIRD_LIST), count).seconds

    def measure() -> tuple[float, float, float]:
        with rig.proxy() as proxy:
            rig.add_reader(proxy, user, "curve25519")
            proxy.run("sync", "--password-file", "-", "INBOX", stdin=PASSWORD.encode())
            with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
                return listing(client), listing(client), listing(direct)

    clear = rig.user_with(rig.corpus.ordinary(count))
    with contextlib.closing(Stopwatch(rig.server.port, clear)) as direct:
        listing(direct)
        first, later, peer = map(statistics.median, zip(*(measure() for _ in range(rig.runs))))
    for name, seconds in (("a later list", later), ("Dovecot on the cleartext, warm", peer)):
        yield Row(f"First list of {count:,} encrypted, after `sync`", f"{first * 1e3:.1f} ms",
                  f"{name}, {seconds * 1e3:.1f} ms", first / seconds, "× its time")


def smime(rig: Rig) -> Iterator[Row]:
    rates = {bits: COUNT / rig.median(lambda: first_list(rig, f"smime{bits}").seconds)
             for bits in (3072, 2048)}
    with reader_home(rig, "smime3072") as home:
        peer = notmuch_rate(rig, "smime3072", home)
    yield against_notmuch("S/MIME, RSA-3072", rates[3072], peer)
    for bits, rate in rates.items():
        limit = rsa_limit(bits)
        yield Row(f"First list of {COUNT:,} encrypted, S/MIME, RSA-{bits}", f"{rate:,.0f}/s",
                  f"`openssl speed`, {limit:,.0f}/s", limit / rate, "× its time")


def ordinary(rig: Rig) -> Iterator[Row]:
    messages = rig.corpus.ordinary(10_000)

    def cold_list(through_proxy: bool, upstream_port: int = 0) -> float:
        user = rig.user_with(messages)
        with rig.proxy(upstream_port) as proxy:
            proxy.add_user(user)
            port = proxy.start().port if through_proxy else rig.server.port
            with contextlib.closing(Stopwatch(port, user)) as client:
                return check_list(client.time(THUNDERBIRD_LIST), len(messages)).seconds

    with Tap(rig.server.port) as tap:
        cold_list(True, tap.port)
        assert b"BODY.PEEK[]" not in tap.sent and len(tap.received) < sum(map(len, messages)) / 3
    ours, peer = rig.race(lambda: cold_list(True), lambda: cold_list(False))
    yield Row("First list of 10,000 ordinary", f"{ours * 1e3:.0f} ms",
              f"Dovecot, cold, {peer * 1e3:.0f} ms", ours / peer, "× its time")


def slow_link(rig: Rig) -> Iterator[Row]:
    with SlowLink(rig.server.port, 0.05) as link:
        far = [first_list(rig, "curve25519", upstream_port=link.port) for _ in range(rig.runs)]
        commands = len(re.findall(rb"FETCH", link.sent)) / rig.runs
    near = rig.median(lambda: first_list(rig, "curve25519").seconds)
    seconds = statistics.median(timing.seconds for timing in far)
    yield Row(f"First list of {COUNT:,} encrypted, 50 ms round trip",
              f"{seconds:.2f} s, {commands:.0f} commands", f"loopback, {near:.2f} s",
              statistics.median(timing.first_row for timing in far), "s to the first row")


def click(rig: Rig) -> Iterator[Row]:
    reader = rig.user_with(rig.corpus.encrypted("curve25519", COUNT)[:1])
    syncer = rig.encrypted_user("curve25519", 10_000)

    def percentile(client: Stopwatch, background: threading.Thread) -> float:
        samples = []
        background.start()
        while background.is_alive():
            timing = client.time("UID FETCH 1 (FLAGS BODY.PEEK[])")
            assert subject(1) in timing.data
            samples.append(timing.seconds * 1e3)
            time.sleep(0.003)
        return statistics.quantiles(samples, n=100)[98]

    def measure() -> tuple[float, float]:
        with rig.proxy() as proxy:
            for user in (reader, syncer):
                rig.add_reader(proxy, user, "curve25519")
            with contextlib.closing(Stopwatch(proxy.start().port, reader)) as client, \
                    contextlib.closing(Stopwatch(proxy.port, syncer)) as other:
                client.time("UID FETCH 1 BODY.PEEK[]")
                return (percentile(client, threading.Thread(target=time.sleep, args=(3,))),
                        percentile(client,
                                   threading.Thread(target=other.time, args=(THUNDERBIRD_LIST,))))

    idle, busy = map(statistics.median, zip(*(measure() for _ in range(rig.runs))))
    yield Row("Opening a cached message during another user's first sync", f"{busy:.1f} ms",
              f"idle, {idle:.1f} ms", busy - idle, "ms more at the 99th percentile")
