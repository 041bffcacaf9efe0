"""SEARCH, SORT and THREAD through the proxy equal Dovecot's over a mailbox that holds the views.

The searches run with the index on, off, and rebuilt from a cache that holds only some bodies.

SEARCH_SEEDS=1,2,3 picks other mailboxes and programs.
"""

import os
import random
import re
from dataclasses import dataclass
from typing import Any, Iterator

import pytest

from harness.dovecot import Dovecot
from harness.imap import Argument, Client, Literal
from harness.mail import CAROL, Mail, crlf, field
from harness.paperknife import Paperknife
from harness.search_index import switch_index
from searchgen import (ADDRESS_TERMS, HEADER_NAMES, HEADER_TERMS, SORT_KEYS, TOPICS, WORDS,
                       MailMaker, ProgramMaker)

SEEDS = [int(seed) for seed in os.environ.get("SEARCH_SEEDS", "1").split(",")]
MESSAGES = 120
ALGORITHMS = ["REFERENCES", "ORDEREDSUBJECT"]


@dataclass
class Pair:
    """The proxy over the stored mail, and Dovecot over the views."""

    proxy: Client
    oracle: Client
    seed: int
    sizes: list[int]
    installation: Paperknife

    def programs(self, purpose: str) -> ProgramMaker:
        return ProgramMaker(random.Random(f"{self.seed} {purpose}"), len(self.sizes), self.sizes)

    def agree(self, *command: Argument) -> list[Any]:
        """Requires the same outcome and responses of both, and returns the responses."""
        got, expected = (answer(client, command) for client in (self.proxy, self.oracle))
        assert got == expected, f"seed {self.seed}: {command}"
        return expected[2]


def answer(client: Client, command: tuple[Argument, ...]) -> tuple[str, str, list[Any]]:
    tag = client.send(*command)
    result = client.result(tag)
    return result.status, result.code.split(" ")[0], [
        re.sub(rb" \r\n", b"\r\n", response.raw.replace(f'"{tag}"'.encode(), b"TAG"))
        for response in result.untagged if response.kind in ("SEARCH", "ESEARCH", "SORT", "THREAD")]


def protect(mail: Mail, rng: random.Random, message: bytes) -> bytes:
    """Leaves a message ordinary or protects it, mostly under an outer header that misleads."""
    decoy = b"From: " + (field(message, "From") or b"") + crlf(
        "\nTo: decoy@example.org\nSubject: [...]\nDate: Tue, 03 Mar 2026 00:00:00 +0000\n"
        "References: <id1@example.org>\nMIME-Version: 1.0\n")
    scheme = rng.choice(["openpgp", "openpgp", "smime"])
    options: dict[str, Any] = rng.choice(
        [{"outer": decoy}] * 4 + [{"outer": decoy, "signer": None}, {"headers": "v1"},
                                  {"headers": None}, {"to": ()}, {"to": (CAROL,)}])
    return message if rng.random() < 0.35 else mail.protect(message, scheme, **options)


def wear(client: Client, seed: int) -> None:
    """Leaves gaps between the UIDs, a keyword, and many different MODSEQs."""
    rng = random.Random(seed)
    client.ok("ENABLE CONDSTORE")
    client.select()
    for uid in rng.sample(range(1, MESSAGES + 1), 30):
        client.ok(f"UID STORE {uid} +FLAGS.SILENT (work)")
    gaps = ",".join(map(str, rng.sample(range(1, MESSAGES + 1), 10)))
    client.ok(f"UID STORE {gaps} +FLAGS.SILENT (\\Deleted)")
    client.ok(f"UID EXPUNGE {gaps}")


@pytest.fixture(scope="module", params=SEEDS)
def installed(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory,
              dovecot: Dovecot, mail: Mail) -> Iterator[Pair]:
    rng = random.Random(request.param)
    maker = MailMaker(rng, MESSAGES)
    stored = [(protect(mail, rng, maker.message()),
               "".join(flag for flag in "DFRST" if rng.random() < 0.4),
               int(maker.time().timestamp())) for _ in range(MESSAGES)]
    reader, holder = dovecot.new_user(), dovecot.new_user()
    with Paperknife(tmp_path_factory.mktemp("search"), dovecot.port) as proxy:
        proxy.add_reader(reader, mail, cache_size="200K")
        # The views come from a copy, so that searches are the first to meet the INBOX.
        dovecot.load(reader, stored)
        dovecot.load(reader, stored, "copy")
        views = proxy.connect("copy").fetch("1:*", "BODY.PEEK[]")
        dovecot.load(holder, [(views[number]["BODY[]"], flags, received)
                              for number, (_, flags, received) in enumerate(stored, 1)])
        with dovecot.connect(holder) as oracle:
            client = proxy.connect()
            wear(client, request.param)
            wear(oracle, request.param)
            sizes = [items["RFC822.SIZE"] for items in oracle.fetch("1:*", "RFC822.SIZE").values()]
            yield Pair(client, oracle, request.param, sizes, proxy)


@pytest.fixture
def pair(request: pytest.FixtureRequest, installed: Pair) -> Pair:
    proxy, index = installed.installation, getattr(request, "param", "on")
    if index != "on":
        switch_index(proxy, False)
    switch_index(proxy, index != "off")
    return installed


each_index = pytest.mark.parametrize("pair", ["on", "off", "rebuilt"], indirect=True)


@each_index
def test_random_searches(pair: Pair) -> None:
    make = pair.programs("search")
    answers = [pair.agree(make.rng.choice(["SEARCH", "UID SEARCH"]), *make.returns(),
                          "CHARSET UTF-8", *make.program()) for _ in range(400)]
    assert len({tuple(responses) for responses in answers}) > 150, "the programs are too alike"


@each_index
def test_every_term_under_every_key(pair: Pair) -> None:
    for keys, terms in ((["SUBJECT", "HEADER Subject", "BODY", "TEXT"],
                         WORDS + TOPICS + HEADER_TERMS),
                        (["FROM", "TO", "CC", "BCC", "HEADER To"], ADDRESS_TERMS),
                        ([f"HEADER {name}" for name in HEADER_NAMES], HEADER_TERMS)):
        for key in keys:
            for term in terms:
                pair.agree("SEARCH CHARSET UTF-8", key, Literal(term.encode()))


@pytest.mark.parametrize("charset,term", [("ISO-8859-1", "ÉCOLE"), ("koi8-r", "отпуск"),
                                          ("windows-1252", "grüße"), ("Shift_JIS", "日本")])
def test_terms_in_other_charsets(pair: Pair, charset: str, term: str) -> None:
    literal = Literal(term.encode(charset))
    assert pair.agree("SEARCH CHARSET", charset, "TEXT", literal) != [b"* SEARCH\r\n"]
    pair.agree("UID SORT (DATE)", charset, "OR SUBJECT", literal, "BODY", literal)


def test_every_sort_key(pair: Pair) -> None:
    for key in SORT_KEYS:
        pair.agree(f"SORT ({key}) UTF-8 ALL")
        pair.agree(f"UID SORT (REVERSE {key}) US-ASCII ALL")


@each_index
def test_random_sorts(pair: Pair) -> None:
    make = pair.programs("sort")
    for _ in range(120):
        pair.agree(make.rng.choice(["SORT", "UID SORT"]), *make.returns(), make.criteria(),
                   "UTF-8", *make.program(1))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_random_threads(pair: Pair, algorithm: str) -> None:
    make = pair.programs(algorithm)
    pair.agree("THREAD", algorithm, "UTF-8 ALL")
    for _ in range(50):
        pair.agree(make.rng.choice(["THREAD", "UID THREAD"]), algorithm, "UTF-8", *make.program(1))


@each_index
def test_saved_results(pair: Pair) -> None:
    make = pair.programs("save")
    for _ in range(40):
        options = make.rng.choice(["", " MIN", " MAX", " MIN MAX", " COUNT MIN", " ALL"])
        pair.agree(f"SEARCH RETURN (SAVE{options}) CHARSET UTF-8", *make.program(1))
        pair.agree("UID SEARCH $")
        pair.agree("SEARCH CHARSET UTF-8 OR (UID $ UNSEEN)", *make.program(1))
        pair.agree("SORT (SUBJECT) UTF-8 NOT $")
        assert pair.proxy.fetch("$", "UID") == pair.oracle.fetch("$", "UID")


def test_modseq_is_that_of_the_reported_messages(pair: Pair) -> None:
    make = pair.programs("modseq")
    modseqs = pair.oracle.fetch("1:*", "(UID MODSEQ)")
    assert pair.proxy.fetch("1:*", "(UID MODSEQ)") == modseqs
    for _ in range(40):
        since = f"MODSEQ {make.rng.choice(list(modseqs.values()))['MODSEQ'][0]}"
        pair.agree("SEARCH", *make.returns(), "CHARSET UTF-8", since, *make.program(1))
        pair.agree("UID SORT (SUBJECT) UTF-8 OR", since, "SUBJECT lunch")


@pytest.mark.parametrize("command", [
    "SEARCH", "SEARCH SUBJECT", "SEARCH (SUBJECT a", "SEARCH SUBJECT a)", "SEARCH OR SUBJECT a",
    "SEARCH BOGUS SUBJECT a", "SEARCH LARGER x", "SEARCH SENTON 1-Foo-2026", "SEARCH 0 SUBJECT a",
    "SEARCH RETURN (BOGUS) SUBJECT a", "SEARCH CHARSET bogus SUBJECT a", "SORT () UTF-8 ALL",
    "SORT (REVERSE) UTF-8 ALL", "SORT (BOGUS) UTF-8 ALL", "SORT (DATE) UTF-8", "SORT DATE",
    "SORT (DATE) bogus SUBJECT a", "THREAD BOGUS UTF-8 ALL", "THREAD REFERENCES UTF-8",
    'SEARCH SENTON "02-mar-2026"', "SEARCH 9999 SUBJECT a", "SEARCH UID 9999:* NOT SUBJECT zzz",
    "SEARCH 1:4294967294 SUBJECT a", "SEARCH OLDER 60 SUBJECT a", "SEARCH YOUNGER 60 SUBJECT a",
    'SEARCH MODSEQ "/flags/\\\\draft" all 1 SUBJECT a', "SEARCH NOT NOT ((SUBJECT a))",
    "SORT (DATE DATE SIZE) UTF-8 ALL", "THREAD REFERENCES UTF-8 SUBJECT nowhere",
])
def test_odd_and_malformed_commands(pair: Pair, command: str) -> None:
    pair.agree(command)
