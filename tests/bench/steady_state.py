"""Everyday work on mail that the proxy has seen before."""

import contextlib
import re
from typing import Iterator

from corpus import cleartext, subject
from rig import THUNDERBIRD_LIST, Rig, Row, Stopwatch, await_index, check_list, memory

MIB = 1 << 20
# These take milliseconds, so they are repeated more often.
RUNS = 15


def later_lists(rig: Rig) -> Iterator[Row]:
    count = 10_000
    user = rig.encrypted_user("curve25519", count)
    direct = Stopwatch(rig.server.port, rig.user_with(rig.corpus.ordinary(count)))

    def listing(client: Stopwatch) -> float:
        return check_list(client.time(THUNDERBIRD_LIST), count).seconds

    with rig.proxy() as proxy, contextlib.closing(direct):
        def after_restart() -> float:
            proxy.restart()
            with contextlib.closing(Stopwatch(proxy.port, user)) as client:
                return listing(client)

        rig.add_reader(proxy, user, "curve25519")
        with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
            listing(client), listing(direct)
            await_index(client)
            warm = rig.race(lambda: listing(client), lambda: listing(direct), runs=RUNS)
        restarted = rig.race(after_restart, lambda: listing(direct), runs=RUNS)
    for name, (ours, peer) in (("", warm), (", after a restart", restarted)):
        yield Row(f"Later list of {count:,} encrypted{name}", f"{ours * 1e3:.1f} ms",
                  f"Dovecot on the cleartext, {peer * 1e3:.1f} ms", ours / peer, "× its time")


def downloads(rig: Rig) -> Iterator[Row]:
    small = rig.corpus.ordinary(10_000)[:2000]
    large = [cleartext(number, attachment=15 * MIB) for number in range(1, 6)]
    for name, messages, commands in (
            ("2,000 small, one command", small, ["UID FETCH 1:* BODY.PEEK[]"]),
            ("2,000 small, a command each, pipelined", small,
             [f"UID FETCH {uid} (BODY.PEEK[])" for uid in range(1, 2001)]),
            ("5 of 20 MB", large, ["UID FETCH 1:* BODY.PEEK[]"])):
        user = rig.user_with(messages)

        def download(client: Stopwatch) -> float:
            timing = client.time(*commands, "NOOP")
            starts = [match.end() for match in re.finditer(rb"BODY\[\] \{\d+\}\r\n", timing.data)]
            assert all(map(timing.data.startswith, messages,
                           starts)) and len(starts) == len(messages)
            return timing.seconds

        with rig.proxy() as proxy, rig.nginx() as nginx_port:
            proxy.add_user(user)
            with contextlib.closing(Stopwatch(proxy.start().port, user)) as client, \
                    contextlib.closing(Stopwatch(nginx_port, user)) as other:
                download(client), download(other)
                ours, peer = rig.race(lambda: download(client), lambda: download(other), runs=RUNS)
        yield Row(f"Downloading ordinary mail: {name}", f"{ours * 1e3:.0f} ms",
                  f"nginx, {peer * 1e3:.0f} ms", ours / peer, "× its time")


def scale(rig: Rig) -> Iterator[Row]:
    """With 1 KB messages, so that 110,000 of them fit a laptop's disk and patience."""
    messages = rig.corpus.encrypted("curve25519", 100_000, size=1000)
    works = {"List": THUNDERBIRD_LIST,
             "Subject search": f'UID SEARCH SUBJECT "{subject(7777).decode()}"',
             "Body search": "UID SEARCH BODY token007777"}
    seconds: dict[int, list[float]] = {}
    heap = {}
    for count in (10_000, 100_000):
        user = rig.user_with(messages[:count])

        def measure(client: Stopwatch, command: str) -> float:
            timing = client.time(command)
            if command == THUNDERBIRD_LIST:
                check_list(timing, count)
            else:
                assert b"* SEARCH 7777\r\n" in timing.data
            heap[count] = max(heap.get(count, 0), memory(proxy.process.pid, "RssAnon"))
            return timing.seconds

        with rig.proxy() as proxy:
            rig.add_reader(proxy, user, "curve25519")
            with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
                measure(client, THUNDERBIRD_LIST)
                await_index(client)
                seconds[count] = [rig.median(lambda: measure(client, command), 5)
                                  for command in works.values()]
    for name, large, small in zip(works, seconds[100_000], seconds[10_000]):
        yield Row(f"{name} at 100,000 encrypted", f"{large * 1e3:,.0f} ms",
                  f"at 10,000, {small * 1e3:,.0f} ms", large / small, "× the time")
    yield Row("The loop's heap after those", f"{heap[100_000] / MIB:.0f} MiB",
              f"at 10,000, {heap[10_000] / MIB:.0f} MiB", heap[100_000] / heap[10_000],
              "× the memory")
