"""The proxy answers every FETCH as Dovecot answers it for a mailbox that holds the views."""

import random
import re
from typing import Any, Iterator

import pytest

import mimegen
from harness import carriers, vectors
from harness.dovecot import Dovecot, is_2_4
from harness.imap import Client
from harness.mail import (Mail, base64_lines, multipart, outer_header, part, payload, plain, status,
                          with_body)
from harness.paperknife import Paperknife

TREES = 60
RECEIVED = 1_700_000_000
LISTINGS = [
    "FAST", "ALL", "FULL", "BODYSTRUCTURE", "PREVIEW", "(RFC822.HEADER UID)",
    "(UID RFC822.SIZE FLAGS BODY.PEEK[HEADER.FIELDS (From to CC Subject x-note Content-Type)])",
    '(body.peek[header.fields.not ("From" Subject)]<10.300> ENVELOPE INTERNALDATE)',
    "(BODY.PEEK[HEADER] BODY.PEEK[TEXT] BODY.PEEK[HEADER.FIELDS (Absent)])",
    "(BODY.PEEK[]<0.100> BODY.PEEK[]<100.65536> BODY.PEEK[TEXT]<999999.1>)",
]
SUFFIXES = ["", ".MIME", ".HEADER", ".TEXT", ".1", ".2", ".1.MIME"]
READS = ["RFC822", "RFC822.TEXT", "BODY[1]<0.5>", "BODY[HEADER]", "BINARY[1]"]


def undisputed(structure: Any) -> Any:
    """Leaves out the parameters on which Dovecot 2.4 differs from 2.3 and the proxy.

    It undoes the %-encoding of RFC 2231, drops a repeated name, and orders the rest anew.
    """
    if not isinstance(structure, list):
        return structure
    if len(structure) % 2 or not all(isinstance(item, bytes) for item in structure):
        return [undisputed(item) for item in structure]
    return sorted(pair for pair in zip(structure[::2], structure[1::2])
                  if not re.fullmatch(rb"(?i)((file)?name|title|mixed|late|gap|a)(\*.*)?", pair[0]))


class Pair:
    """The proxy on a mailbox of messages, and Dovecot on a mailbox of their views."""

    def __init__(self, dovecot: Dovecot, proxy: Paperknife, messages: list[bytes]) -> None:
        dovecot.load(proxy.user, [(message, "", RECEIVED) for message in messages])
        self.ours = proxy.connect("INBOX")
        fetched = self.ours.fetch("1:*", "BODY.PEEK[]")
        self.views = [fetched[number]["BODY[]"] for number in range(1, len(messages) + 1)]
        dovecot.load(proxy.user, [(view, "", RECEIVED) for view in self.views], "Views")
        self.theirs = dovecot.connect(proxy.user, "Views")

    def __enter__(self) -> "Pair":
        return self

    def __exit__(self, *_: object) -> None:
        self.theirs.close()

    @staticmethod
    def answer(client: Client, messages: str, items: str) -> tuple[str, dict[Any, Any]]:
        result = client.command("FETCH", messages, items)
        if result.status != "OK":
            return f"{result.status} {result.code}", {}
        merged: dict[Any, Any] = {}
        for response in result.all("FETCH"):
            for label, value in response.items.items():
                if label == "FLAGS":
                    # The status keywords are the proxy's own.
                    value = sorted(flag for flag in value if flag.startswith("\\"))
                if label in ("BODY", "BODYSTRUCTURE") and is_2_4():
                    value = undisputed(value)
                merged[response.number, label] = value
        return "OK", merged

    def compare(self, messages: Any, items: str) -> str:
        """Returns the outcome that both gave."""
        outcome, expected = self.answer(self.theirs, str(messages), items)
        our_outcome, ours = self.answer(self.ours, str(messages), items)
        assert (our_outcome, ours.keys()) == (outcome, expected.keys()), f"{messages} {items}"
        for key, value in expected.items():
            assert ours[key] == value, f"{key} of {self.views[key[0] - 1][:5000]!r}"
        return outcome

    def parts(self) -> Iterator[tuple[int, list[str]]]:
        for number, items in self.theirs.fetch("1:*", "BODY").items():
            yield number, list(mimegen.part_numbers(items["BODY"]))

    def compare_all(self, well_formed: bool = True) -> None:
        for items in LISTINGS:
            assert self.compare("1:*", items) == "OK"
        for number, parts in self.parts():
            sections = [f"BODY.PEEK[{name}{suffix}]" for name in parts for suffix in SUFFIXES]
            sections += [f"BODY.PEEK[{name}]<3.40>" for name in [*parts, "99"]]
            if well_formed:
                sections += [f"BODY.PEEK[{name}.HEADER.FIELDS (From Date)]" for name in parts]
                sections += [item for name in ["", *parts] for item in (
                    f"BINARY.PEEK[{name}]", f"BINARY.PEEK[{name}]<2.30>", f"BINARY.SIZE[{name}]")]
            assert self.compare(number, f"({' '.join(dict.fromkeys(sections))})") == "OK"


@pytest.mark.parametrize("rough", [False, True], ids=["well-formed", "rough"])
def test_generated_trees(dovecot: Dovecot, proxy: Paperknife, mail: Mail, rough: bool) -> None:
    messages = [mail.protect(mimegen.message(seed, rough), "smime" if seed % 10 == 0 else "openpgp")
                for seed in range(TREES)]
    # Ordinary mail in between makes each command mix relayed answers with the proxy's own.
    for position in range(0, len(messages), 10):
        messages.insert(position, plain())
    with Pair(dovecot, proxy, messages) as pair:
        assert sum("encrypted" in status(view) for view in pair.views) == TREES
        pair.compare_all(well_formed=not rough)


@vectors.needs_vectors
def test_vectors(dovecot: Dovecot, paperknife: Paperknife, user: str) -> None:
    chosen = vectors.manifest("rfc9788", "autocrypt", "unobtrusive")
    paperknife.add_user(user)
    for key in sorted({key for vector in chosen for key in vector.key_files}):
        certificate = key.with_suffix(".crt").read_bytes() if key.suffix == ".key" else b""
        paperknife.run("keys", "import", paperknife.file(key.read_bytes() + certificate))
    with Pair(dovecot, paperknife, [vector.message for vector in chosen]) as pair:
        assert (["encrypted" in status(view) for view in pair.views]
                == ["encrypted" in vector.status for vector in chosen])
        pair.compare_all()


def test_mail_that_is_partly_encrypted(dovecot: Dovecot, proxy: Paperknife, mail: Mail) -> None:
    messages = [with_body(plain(), body) for body in carriers.one_of_each(mail)]
    with Pair(dovecot, proxy, messages) as pair:
        assert not set(pair.views) & set(messages)
        pair.compare_all()


def test_answers_are_the_same_from_the_store(dovecot: Dovecot, proxy: Paperknife,
                                             mail: Mail) -> None:
    messages = [mail.protect(mimegen.message(seed)) for seed in range(TREES, TREES + 5)]
    with Pair(dovecot, proxy, messages) as pair:
        proxy.restart()
        pair.ours = proxy.connect("INBOX")
        pair.theirs.select("Views")
        pair.compare_all()


def test_reading_sets_seen(dovecot: Dovecot, proxy: Paperknife, mail: Mail) -> None:
    with Pair(dovecot, proxy, [mail.protect(plain())] * (len(READS) + 1)) as pair:
        for number, items in enumerate(READS, 1):
            assert pair.compare(number, items) == "OK"
        assert pair.compare("1:*", "FLAGS") == "OK"
        assert pair.ours.search("UNSEEN") == [len(READS) + 1]


def test_binary_refuses_what_it_cannot_decode(dovecot: Dovecot, proxy: Paperknife,
                                              mail: Mail) -> None:
    parts = [part("application/pdf", body, f"Content-Transfer-Encoding: {encoding}")
             for encoding, body in (("x-uuencode", "begin"), ("base64", "*"), ("binary", "a\0b"))]
    message = with_body(plain(), multipart("multipart/mixed", *parts))
    with Pair(dovecot, proxy, [mail.protect(message)]) as pair:
        assert pair.compare(1, "BINARY.PEEK[1]") == "NO UNKNOWN-CTE"
        assert pair.compare(1, "BINARY.PEEK[2]") == "NO PARSE"
        assert pair.compare(1, "(BINARY.PEEK[3] BODY.PEEK[3])") == "OK"


def test_payloads_with_odd_line_ends(dovecot: Dovecot, proxy: Paperknife, mail: Mail) -> None:
    message = with_body(plain(), multipart(
        "multipart/mixed", part("text/plain", "one\ntwo\n"),
        part("application/pdf", "", "Content-Transfer-Encoding: binary") + b"a\nb\rc\0"))
    outer = outer_header(message, obscure=True)
    inner = payload(message, outer=outer)
    bodiless = payload(plain(body=""), outer=outer)
    payloads = [inner, inner.replace(b"\r\n", b"\n"), inner[:-2], bodiless[:-2], bodiless[:-4], b""]
    with Pair(dovecot, proxy, [outer + mail.pgp_encrypted(each) for each in payloads]) as pair:
        pair.compare_all()


def test_large_attachment_in_pieces(dovecot: Dovecot, proxy: Paperknife, mail: Mail) -> None:
    attachment = part("application/pdf", base64_lines(random.Random(1).randbytes(300_001)),
                      "Content-Transfer-Encoding: base64")
    message = with_body(plain(), multipart("multipart/mixed", part("text/plain", "a"), attachment))
    with Pair(dovecot, proxy, [mail.protect(message)]) as pair:
        for origin in (0, 56, 57, 65536, 299_999, 300_001, 300_002, 400_000, 2**32):
            for item in ("BINARY.PEEK[2]", "BODY.PEEK[2]", "BODY.PEEK[]"):
                assert pair.compare(1, f"{item}<{origin}.65536>") == "OK"


def test_deep_and_wide_structures(dovecot: Dovecot, proxy: Paperknife, mail: Mail) -> None:
    deep = part("text/plain", "The core.")
    for _ in range(45):
        deep = part("message/rfc822", multipart("multipart/mixed", deep))
    wide = multipart("multipart/mixed", *[part("text/plain", "A part.")] * 2000)
    with Pair(dovecot, proxy, [mail.protect(with_body(plain(), multipart("multipart/mixed", body)))
                               for body in (deep, wide)]) as pair:
        assert [status(view) for view in pair.views] == ["signed-and-encrypted"] * 2
        assert pair.compare("1:*", "(BODYSTRUCTURE BODY.PEEK[1.2000])") == "OK"
