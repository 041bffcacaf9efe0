"""SEARCH BODY through the index, beside Dovecot's scan and SQLite's FTS5 on the cleartext."""

import contextlib
import functools
import itertools
import random
import re
import sqlite3
import statistics
import time
from typing import Callable, Iterator

from corpus import subject
from harness.mail import plain
from harness.paperknife import Paperknife
from rig import THUNDERBIRD_LIST, Rig, Row, Stopwatch, check_list

KIND = "curve25519"
FEW, MANY = 2000, 20_000
VOCABULARY = 30_000
WORDS_PER_MESSAGE = 1100  # About 8 KB, like the rest of the benchmark's mail.
# Each letter's share of English text, in thousandths.
LETTERS = dict(zip("etaoinshrdlcumwfgypbvkjxqz", (
    127, 91, 82, 75, 70, 67, 63, 61, 60, 43, 40, 28, 28, 24, 24, 22, 20, 20, 19, 15, 10, 8, 2, 2,
    1, 1)))
MB = 1e6
# Single lists differ from each other by more than the index costs.
CLOSE_RUNS = 41


def vocabulary() -> list[str]:
    """The most common word first. As in a language, the common ones are short."""
    rng, words = random.Random(1), dict[str, None]()
    while len(words) < VOCABULARY:
        longest = min(11, 3 + len(words).bit_length())
        length = rng.randint(max(2, longest - 6), longest)
        words["".join(rng.choices(list(LETTERS), list(LETTERS.values()), k=length))] = None
    return list(words)


def texts() -> list[str]:
    """By Zipf's law, the nth word is used 1/n as often as the first."""
    words, rng = vocabulary(), random.Random(2)
    weights = list(itertools.accumulate(1 / rank for rank in range(1, VOCABULARY + 1)))
    chosen = (rng.choices(words, cum_weights=weights, k=WORDS_PER_MESSAGE) for _ in range(MANY))
    return ["".join(" ".join(text[at:at + 10]) + "\n" for at in range(0, len(text), 10))
            for text in chosen]


def cache_bytes(proxy: Paperknife) -> int:
    """Once it has stopped, and so has left no log."""
    proxy.stop()
    return (proxy.state_dir / "cache.db").stat().st_size


@contextlib.contextmanager
def listed(rig: Rig, user: str, count: int,
           **settings: str) -> Iterator[tuple[Paperknife, Stopwatch, float]]:
    """A new installation that caches no bodies, its client, and the time of its first list."""
    with rig.proxy() as proxy:
        rig.add_reader(proxy, user, KIND)
        proxy.users[user].update({"cache_size": 0, **settings})
        with contextlib.closing(Stopwatch(proxy.start().port, user)) as client:
            yield proxy, client, check_list(client.time(THUNDERBIRD_LIST), count).seconds


def costs(rig: Rig, user: str, text_bytes: int) -> Iterator[Row]:
    def first_list(search_index: str, cache_size: str) -> float:
        with listed(rig, user, FEW, search_index=search_index, cache_size=cache_size) as listing:
            return listing[2]

    def first_search() -> float:
        with listed(rig, user, FEW, cache_size="4G") as (_, client, _):
            seconds, found = imap_finder(client)("qqqq0")
            assert not found
            return seconds

    def size(search_index: str) -> int:
        with listed(rig, user, FEW, search_index=search_index) as (proxy, _, _):
            return cache_bytes(proxy)

    on, off, search = rig.race(lambda: first_list("yes", "4G"), lambda: first_list("no", "4G"),
                               first_search, runs=5)
    yield Row(f"First list of {FEW:,} encrypted, with the index", f"{on:.2f} s",
              f"without, {off:.2f} s", on / off, "× the time")
    yield Row("A body search at once after that, which has to index them", f"{search:.2f} s",
              f"the list, {on:.2f} s", search / on, "× its time")
    for cache_size, work in (
            ("16M", "The same list if the cache is too small, so that it is indexed meanwhile"),
            ("0", "The same with `cache_size = 0`")):
        on, off = rig.race(*(functools.partial(first_list, search_index, cache_size)
                             for search_index in ("yes", "no")), runs=CLOSE_RUNS)
        yield Row(work, f"{on:.2f} s", f"without the index, {off:.2f} s", on / off, "× the time")
    growth = size("yes") - size("no")
    yield Row(f"Text and index of {FEW:,}, on disk", f"{growth / MB:.1f} MB",
              f"the text, {text_bytes / MB:.1f} MB", growth / text_bytes, "× its size")


def imap_finder(client: Stopwatch) -> Callable[[str], tuple[float, list[int]]]:
    def find(term: str) -> tuple[float, list[int]]:
        timing = client.time(f"UID SEARCH BODY {term}")
        found = re.search(rb"\* SEARCH([ \d]*)\r\n", timing.data)
        assert found, timing.data
        return timing.seconds, list(map(int, found[1].split()))
    return find


def fts5_finder(database: sqlite3.Connection,
                bodies: list[str]) -> Callable[[str], tuple[float, list[int]]]:
    """Of its tokenizers, only the one for trigrams finds substrings, as IMAP has to."""
    database.execute("CREATE VIRTUAL TABLE mail USING fts5(body, content='', tokenize=trigram)")
    with database:
        database.executemany("INSERT INTO mail (rowid, body) VALUES (?, ?)", enumerate(bodies, 1))

    def find(term: str) -> tuple[float, list[int]]:
        start = time.perf_counter()
        rows = database.execute("SELECT rowid FROM mail(?) ORDER BY rowid", [term]).fetchall()
        return time.perf_counter() - start, [number for number, in rows]
    return find


def body_search(rig: Rig) -> Iterator[Row]:
    bodies = rig.corpus.kept("natural-texts", texts)
    clear = [plain(subject(number), body, message_id=f"<{number}@bench.example>")
             for number, body in enumerate(bodies, 1)]
    stored = rig.corpus.kept("natural-encrypted", lambda: rig.corpus.protect(KIND, clear))
    few, many = rig.user_with(stored[:FEW]), rig.user_with(stored)
    yield from costs(rig, few, sum(map(len, bodies[:FEW])))

    words = vocabulary()
    kinds = {"rare": words[-5:], "common": [word for word in words if len(word) >= 4][:3]}
    with contextlib.ExitStack() as stack:
        database = stack.enter_context(contextlib.closing(sqlite3.connect(rig.scratch() / "fts")))
        direct = Stopwatch(rig.server.port, rig.user_with(clear))
        finders = [(imap_finder(stack.enter_context(listed(rig, many, MANY))[1]), MANY),
                   (imap_finder(stack.enter_context(listed(rig, few, FEW))[1]), FEW),
                   (imap_finder(stack.enter_context(contextlib.closing(direct))), MANY),
                   (fts5_finder(database, bodies), MANY)]

        def race(term: str) -> list[float]:
            holders = [number for number, body in enumerate(bodies, 1) if term in body]

            def side(find: Callable[[str], tuple[float, list[int]]], count: int) -> float:
                seconds, found = find(term)
                assert found == [number for number in holders if number <= count], term
                return seconds
            return rig.race(*(lambda finder=finder: side(*finder) for finder in finders))

        for kind, terms in kinds.items():
            ours, at_few, dovecot, fts5 = map(statistics.mean, zip(*map(race, terms)))
            yield Row(f"Body search of {MANY:,} encrypted, a {kind} word", f"{ours * 1e3:,.1f} ms",
                      f"Dovecot on the cleartext, {dovecot * 1e3:,.0f} ms; "
                      f"FTS5, {fts5 * 1e3:.1f} ms", ours / dovecot, "× Dovecot's time")
            yield Row(f"The same at {MANY // FEW} times the mail", f"{ours * 1e3:,.1f} ms",
                      f"at {FEW:,}, {at_few * 1e3:.1f} ms", ours / at_few, "× the time")
