"""How often the server has to send each message. These are counts, so each is taken once."""

import concurrent.futures
import contextlib
from typing import Callable, Iterator

from corpus import subject
from harness.paperknife import Paperknife
from harness.providers import Gmail, Provider, Yahoo
from harness.system import wait_until
from rig import THUNDERBIRD_LIST, Rig, Row, Stopwatch, check_list

COUNT = 2000
SORT = "UID SORT (SUBJECT) UTF-8 ALL"

Work = Callable[[Paperknife, Provider, int], None]


def list_all(proxy: Paperknife, count: int, mailbox: str = "INBOX") -> None:
    with contextlib.closing(Stopwatch(proxy.port, proxy.user, mailbox)) as client:
        check_list(client.time(THUNDERBIRD_LIST), count)


def read_all(proxy: Paperknife, count: int, mailbox: str = "INBOX") -> None:
    """As mbsync does: a command for each message, all sent at once."""
    with contextlib.closing(Stopwatch(proxy.port, proxy.user, mailbox)) as client:
        check_list(client.time(*(f"UID FETCH {uid} (BODY.PEEK[])" for uid in range(1, count + 1)),
                               "NOOP"), count)


def move(proxy: Paperknife, server: Provider, count: int) -> None:
    list_all(proxy, count)
    client = proxy.connect("INBOX")
    client.ok("CREATE Archive")
    client.ok("UID MOVE 1:* Archive")
    read_all(proxy, count, "Archive")
    # The outer Message-ID tells which message the server holds under each number.
    with server.dovecot.connect(proxy.user, "Archive") as direct:
        held = [row["ENVELOPE"][9] for row in direct.fetch("1:*", "ENVELOPE").values()]
    shown = [row["ENVELOPE"][1] for row in proxy.connect("Archive").fetch("1:*", "ALL").values()]
    assert shown == [subject(int(name[1:].partition(b"@")[0])) for name in held], "wrong pairs"


def labels(proxy: Paperknife, server: Provider, count: int) -> None:
    with server.connect(proxy.user, "INBOX") as webmail:
        webmail.pipeline("CREATE Work", "CREATE Home", "COPY 1:* Work", "COPY 1:* Home")
    for name in ("INBOX", '"%s"' % server.folders["\\All"], "Work", "Home"):
        list_all(proxy, count, name)


def three_connections(proxy: Paperknife, _: Provider, count: int) -> None:
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        list(threads.map(list_all, [proxy] * 3, [count] * 3))


def pull(proxy: Paperknife, _: Provider, count: int) -> None:
    read_all(proxy, count)


def impatient_sort(proxy: Paperknife, server: Provider, count: int) -> None:
    """The client hangs up whenever another tenth of the mailbox has been sent, five times."""
    for attempt in range(1, 6):
        with proxy.connect("INBOX") as client:
            client.send(SORT)
            wait_until(lambda: len(server.downloads) >= attempt * count // 10, "the downloads")
    assert proxy.connect("INBOX").ok(SORT).one("SORT").values == list(range(1, count + 1))


def download_counts(rig: Rig) -> Iterator[Row]:
    def row(name: str, work: Work, kind: type[Provider] = Provider, count: int = COUNT,
            cache_size: str = "4G") -> Row:
        messages = rig.corpus.encrypted("curve25519", COUNT)[:count]
        user = rig.user_with(messages)
        with kind(rig.server) as server, rig.proxy(server.port) as proxy:
            rig.add_reader(proxy, user, "curve25519")
            proxy.users[user]["cache_size"] = cache_size
            work(proxy.start(), server, count)
            downloads = len(server.downloads)
        return Row(name.format(f"{count:,}"), f"{downloads:,} downloads", "",
                   downloads / count, "a message")

    yield row("Listing {} encrypted, moving them and reading them", move)
    # One MOVE may name no more than Yahoo's MESSAGELIMIT.
    yield row("The same for {}, with COPYUID paired wrongly", move, Yahoo, COUNT // 2)
    yield row("Listing {} encrypted under four Gmail labels", labels, Gmail)
    yield row("First list of {} encrypted from three connections", three_connections)
    yield row("Pulling {} encrypted, a command each, with a 4 MiB cache", pull, cache_size="4M")
    yield row("First SORT of {} encrypted, given up five times", impatient_sort)
