"""In front of Cyrus, the proxy answers as Cyrus does for a mailbox that holds the views."""

import random
from dataclasses import dataclass

import pytest

import mimegen
from harness import vectors
from harness.imap import Client
from harness.mail import plain, status
from harness.paperknife import Paperknife
from searchgen import MailMaker, ProgramMaker

COUNT = 60
RECEIVED = "14-Nov-2023 12:00:00 +0000"


@dataclass
class Pair:
    ours: Client
    theirs: Client
    views: list[bytes]


@pytest.fixture
def pair_of(cyrus, mail, tmp_path):
    """Stores the messages, two in three protected, and puts their views beside them."""
    def make(messages):
        schemes = [None, "openpgp", "smime"] * len(messages)
        for message, scheme in zip(messages, schemes):
            theirs.append(mail.protect(message, scheme) if scheme else message, date=RECEIVED)
        # The views come from a copy, so that the commands under test are the first in INBOX.
        theirs.select()
        theirs.ok("COPY 1:* Copy")
        views = [items["BODY[]"]
                 for items in proxy.connect("Copy").fetch("1:*", "BODY.PEEK[]").values()]
        for message, scheme, view in zip(messages, schemes, views):
            assert "encrypted" in status(view) if scheme else view == message
            theirs.append(view, "Views", date=RECEIVED)
        theirs.select("Views")
        return Pair(proxy.connect("INBOX"), theirs, views)

    user = cyrus.new_user()
    with Paperknife(tmp_path, cyrus.port) as proxy, cyrus.connect(user) as theirs:
        proxy.add_reader(user, mail)
        theirs.ok("CREATE Copy")
        theirs.ok("CREATE Views")
        yield make


def test_fetch_of_generated_trees(pair_of):
    pair = pair_of([mimegen.message(seed) for seed in range(COUNT)])
    listing = "(UID INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER] BODY.PEEK[TEXT]<5.200>)"
    assert pair.ours.fetch("1:*", listing) == pair.theirs.fetch("1:*", listing)
    ours, theirs = (client.fetch("1:*", "(ENVELOPE BODY BODYSTRUCTURE)")
                    for client in (pair.ours, pair.theirs))
    for number, view in enumerate(pair.views, 1):
        if status(view) == "unprotected":
            assert ours[number] == theirs[number]
        parts = mimegen.part_numbers(ours[number]["BODY"])
        items = " ".join(f"BODY.PEEK[{name}]" for name in parts)
        assert pair.ours.fetch(number, f"({items})") == pair.theirs.fetch(number, f"({items})")


def test_random_searches(pair_of, dovecot, user):
    """The servers differ in places, so a message is judged where Dovecot agrees with Cyrus."""
    rng = random.Random(1)
    maker = MailMaker(rng, COUNT)
    pair = pair_of([maker.message() for _ in range(COUNT)])
    programs = ProgramMaker(rng, COUNT, [len(view) for view in pair.views])
    ordinary = set(range(1, COUNT + 1, 3))
    answers = set()
    with dovecot.connect(user) as second:
        for view in pair.views:
            second.append(view, date=RECEIVED)
        second.select()
        for _ in range(300):
            program = ["CHARSET UTF-8", *programs.program()]
            ours, theirs, seconds = (frozenset(client.search(*program))
                                     for client in (pair.ours, pair.theirs, second))
            assert ours & ordinary == theirs & ordinary, program
            assert theirs & seconds <= ours <= theirs | seconds, program
            answers.add(ours)
    assert len(answers) > 100, "the programs are too alike"


def test_sort_thread_and_extended_search(pair_of):
    rng = random.Random(1)
    topics = ["Budget", "contract", "Door code", "lunch"]
    pair = pair_of([plain(
        rng.choice(["", "Re: ", "Fwd: "]) + rng.choice(topics), "word " * rng.randrange(200),
        f"{rng.choice(topics)} <{rng.choice('abc')}@example.org>", message_id=f"<{n}@example.org>",
        date=f"Mon, 02 Mar 2026 {rng.randrange(10, 24)}:{n:02}:00 +0000",
        references=f"<{rng.randrange(n + 1) - 1}@example.org>" if n % 4 else None)
        for n in range(COUNT)])
    for command in [
            *(f"UID SORT ({keys}) UTF-8 ALL" for keys in (
                "SUBJECT", "REVERSE DATE", "SIZE", "FROM REVERSE SUBJECT", "DISPLAYFROM ARRIVAL")),
            "SORT (DATE) UTF-8 SUBJECT contract", "THREAD REFERENCES UTF-8 ALL",
            "UID THREAD ORDEREDSUBJECT UTF-8 NOT SUBJECT lunch"]:
        ours, theirs = (client.ok(command).untagged[0] for client in (pair.ours, pair.theirs))
        assert ours.values == theirs.values, command
    for command in ("UID SEARCH RETURN (MIN MAX COUNT) SUBJECT budget",
                    "UID SEARCH RETURN (ALL) OR SUBJECT door LARGER 1000"):
        ours, theirs = (client.ok(command).one("ESEARCH").values[2:]
                        for client in (pair.ours, pair.theirs))
        assert dict(zip(ours[::2], ours[1::2])) == dict(zip(theirs[::2], theirs[1::2]))


@vectors.needs_vectors
def test_every_vector_is_recognized_from_what_cyrus_says(cyrus, tmp_path):
    user = cyrus.new_user()
    with Paperknife(tmp_path, cyrus.port) as proxy, cyrus.connect(user) as direct:
        proxy.add_user(user)
        chosen = vectors.manifest("rfc9788", "autocrypt", "unobtrusive")
        for key in sorted({key for vector in chosen for key in vector.key_files}):
            certificate = key.with_suffix(".crt").read_bytes() if key.suffix == ".key" else b""
            proxy.run("keys", "import", proxy.file(key.read_bytes() + certificate))
        uids = [direct.append(vector.message) for vector in chosen]
        client = proxy.connect("INBOX")
        for vector, uid in zip(chosen, uids):
            view = client.message(uid, uid=True)
            assert view == proxy.render(vector.message)
            assert ("encrypted" in status(view)) == ("encrypted" in vector.status)
