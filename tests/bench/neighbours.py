"""How long one session waits while another is busy."""

import contextlib
import multiprocessing
import statistics
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Callable, Iterator

from corpus import subject
from harness.paperknife import Paperknife
from rig import THUNDERBIRD_LIST, Rig, Row, Stopwatch, check_list

COUNT = 2000
SIZE = 100_000
ATTACHMENT = 27_000_000
ARCHIVE = 10_000
CLICK = "UID FETCH 1 (FLAGS BODY.PEEK[])"


def _click(port: int, user: str, orders: Connection) -> None:
    """Answers each order with its slowest command since the last. A thread would share the GIL."""
    with contextlib.closing(Stopwatch(port, user)) as client:
        slowest = 0.0
        while True:
            slowest = max(slowest, client.time(CLICK).seconds)
            if orders.poll(0.005):
                if not orders.recv():
                    return
                orders.send(slowest)
                slowest = 0.0


@contextlib.contextmanager
def clicking(port: int, user: str) -> Iterator[Callable[[], float]]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_click, args=(port, user, theirs))
    process.start()
    theirs.close()

    def slowest() -> float:
        ours.send(True)
        return ours.recv()

    try:
        yield slowest
    finally:
        ours.send(False)
        process.join()


def wait_for_rest(proxy: Paperknife) -> None:
    """The store is written after a command has been answered, and that time must count too."""
    def ticks() -> int:
        fields = Path(f"/proc/{proxy.process.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])

    before = -100
    while (now := ticks()) - before > 3:
        before = now
        time.sleep(0.25)


def slowest_command(rig: Rig) -> Iterator[Row]:
    """Beside it, the same command straight to Dovecot, which shows what the machine adds."""
    (message,) = rig.corpus.encrypted("curve25519", 1, size=SIZE)
    (huge,) = rig.corpus.encrypted("curve25519", 1, attachment=ATTACHMENT)
    reader = rig.user_with(rig.corpus.encrypted("curve25519", COUNT)[:1])
    batch = f"{COUNT:,} of {SIZE // 1000} KB"
    works = {
        f"a first sync of {batch}": (COUNT, ["SELECT INBOX", THUNDERBIRD_LIST]),
        f"a move of {batch}": (COUNT, ["CREATE Archive", "UID MOVE 1:* Archive", "SELECT Archive",
                                       THUNDERBIRD_LIST]),
        f"an expunge of {batch}": (0, ["STORE 1:* +FLAGS.SILENT (\\Deleted)", "EXPUNGE"]),
        f"the opening of a {len(huge) / 1e6:.0f} MB message": (
            1, ["SELECT Huge", "FETCH 1 (BINARY.SIZE[2] BODY.PEEK[])"])}

    def measure() -> list[tuple[float, float]]:
        user = rig.user_with([b"X-Number: %d\r\n%s" % (n, message) for n in range(COUNT)])
        rig.server.load(user, [huge], "Huge")
        with rig.proxy() as proxy:
            for name in (reader, user):
                rig.add_reader(proxy, name, "curve25519")
            with clicking(proxy.start().port, reader) as ours, \
                    clicking(rig.server.port, reader) as peer, \
                    contextlib.closing(Stopwatch(proxy.port, user)) as client:
                found = []
                for opened, commands in works.values():
                    ours(), peer()
                    answers = [client.time(command).data for command in commands]
                    wait_for_rest(proxy)
                    found.append((ours(), peer()))
                    assert answers[-1].count(b"Subject: " + subject(1)) == opened
                return found

    for name, runs in zip(works, zip(*(measure() for _ in range(rig.runs)))):
        ours, peer = (statistics.median(side) * 1e3 for side in zip(*runs))
        yield Row(f"Another user's slowest command during {name}", f"{ours:.1f} ms",
                  f"Dovecot meanwhile, {peer:.1f} ms", ours - peer, "ms more")


def during_own_sync(rig: Rig) -> Iterator[Row]:
    """The INBOX has been listed, and one message has come since."""
    *known, new = rig.corpus.encrypted("curve25519", COUNT)[:21]
    user = rig.encrypted_user("curve25519", ARCHIVE)

    def measure(busy: bool) -> float:
        with rig.proxy() as proxy:
            rig.add_reader(proxy, user, "curve25519")
            # X-Copy makes these differ from the messages that are being synced.
            name = rig.scratch().name
            rig.server.load(user, [b"X-Copy: 1\r\n" + each for each in known], name)
            with contextlib.closing(Stopwatch(proxy.start().port, user, name)) as client, \
                    contextlib.closing(Stopwatch(proxy.port, user)) as syncer:
                client.time(THUNDERBIRD_LIST)
                rig.server.load(user, [b"X-Copy: 1\r\n" + new], name)
                client.time("NOOP")
                sync = threading.Thread(target=syncer.time,
                                        args=(THUNDERBIRD_LIST if busy else "NOOP",))
                sync.start()
                time.sleep(0.1)
                seconds = check_list(client.time(THUNDERBIRD_LIST), 21).seconds
                assert sync.is_alive() == busy, "the sync was over too soon"
                sync.join()
                return seconds

    ours, idle = rig.race(lambda: measure(True), lambda: measure(False))
    yield Row(f"Listing one new message while the account first syncs {ARCHIVE:,}",
              f"{ours * 1e3:.1f} ms", f"idle, {idle * 1e3:.1f} ms", (ours - idle) * 1e3, "ms more")
