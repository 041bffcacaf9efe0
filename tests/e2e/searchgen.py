"""Seeded mail and search programs that draw on one small vocabulary, so that many terms match."""

import base64
import quopri
import random
from datetime import datetime, timedelta, timezone
from email.utils import format_datetime
from typing import Optional

from harness.imap import Argument, Literal, quote
from harness.mail import ALICE, base64_lines, crlf, multipart, part

START = datetime(2026, 3, 1, tzinfo=timezone.utc)
DAYS = 6

WORDS = ["contract", "Signed", "INVOICE", "lunch", "re", "plan", "planet", "a", "x_y", "10%",
         "Grüße", "GRÜSSE", "école", "École", "e\u0301cole", "ecole", "отпуск", "ОТПУСК",
         "σοφός", "ΣΟΦΌΣ", "Việt", "日本語", "한글", "ﬁnal", "final", "İstanbul", "½", "naïve"]
TOPICS = ["Contract signed", "contract  SIGNED", "Lunch", "École", "école", "отпуск", "Zebra",
          "[only a tag]", "", "_under", "Rehearsal", "fwd", "日本語", "a [b] c"]
LEADERS = ["Re: ", "RE:", "re [2]: ", "Fwd: ", "FW: ", "[list] ", "[a][b] ", "Re : ", "[open "]
ADDRESSES = [
    f"Alice <{ALICE}>", ALICE, f'"Liddell, Alice" <{ALICE}>', f"{ALICE} (Alice L)",
    "Bob   Builder <bob@example.org>", "BOB@EXAMPLE.ORG", '"b o b"@example.org', "zed@z.example",
    "=?utf-8?q?=C3=89mile_Z?= <emile@example.fr>", "=?iso-8859-1?b?SvxyZ2Vu?= <j@example.de>",
    "Ödön <odon@example.hu>", "J. R. <j.r@example.org>", '"" <nameless@example.org>',
    "team: carol@example.org, Dan <dan@example.org>;", "undisclosed-recipients:;", "local",
    "carol (hidden) @ example.org", "<@relay.example:routed@example.org>", "<>",
    "<a@b c>",
]
ADDRESS_TERMS = ["alice", "ALICE@example", "<alice@example.org>", "Alice <", "liddell, a",
                 '"Liddell', "bob builder", "bob   b", '"bob b', "émile z", "JÜRGEN", "öd", "team:",
                 "team: <c", "org, dan", ">;", "s:;", "hidden", "carol@example", "j. r", "b o b",
                 "relay.example:", "local@", "missing", "Alice L", ".org", ""]
# None of these has a key of its own. Given both HEADER To and TO in one program, Dovecot 2.3 looks
# for both terms in the form of the field that the first asks for, so its OR is not a union.
HEADER_NAMES = ["X-Note", "x-note", "References", "Message-ID", "Date", "Content-Type",
                "Paperknife-Status", "HP-Outer", "X-Absent"]
HEADER_TERMS = ["", "[...]", "signed", "multipart/", "text/plain", "pkcs7", "pgp", "=?", "id1",
                "Mar 2026", "BEGIN PGP", "x-note: ", "subject:", "base64", "preamble", "<p>"]
SORT_KEYS = ["ARRIVAL", "CC", "DATE", "FROM", "SIZE", "SUBJECT", "TO", "DISPLAYFROM", "DISPLAYTO"]


class MailMaker:
    """Makes messages whose subjects, dates and references collide in every way."""

    def __init__(self, rng: random.Random, id_count: int) -> None:
        self.rng = rng
        self.id_count = id_count
        self.made = 0

    def time(self) -> datetime:
        return START + timedelta(hours=self.rng.randrange(DAYS * 24))

    def words(self, most: int) -> str:
        return " ".join(self.rng.choices(WORDS, k=self.rng.randint(1, most)))

    def encode(self, text: str) -> str:
        """Header text as it is, folded, or as an encoded word."""
        style = self.rng.randrange(4)
        if style == 0 and text:
            return f"=?UTF-8?B?{base64.b64encode(text.encode()).decode()}?="
        if style == 1 and "  " not in text and not text.endswith(" "):
            return text.replace(" ", self.rng.choice(["\n ", "\n\t", "\n   "]), 1)
        return text

    def subject(self) -> str:
        rng = self.rng
        text = rng.choice(TOPICS) if rng.random() < 0.7 else self.words(3)
        text = "".join(rng.choices(LEADERS, k=rng.choice([0, 0, 1, 1, 2, 3]))) + text
        return self.encode(rng.choice(["{}"] * 6 + ["{} (fwd)", "[Fwd: {}]"]).format(text).strip())

    def date(self) -> Optional[str]:
        zone = timezone(timedelta(minutes=self.rng.choice([0, 0, -660, 330, 780])))
        return self.rng.choice([format_datetime(self.time().astimezone(zone))] * 8 + [None, "soon"])

    def ids(self, most: int) -> str:
        """Mostly earlier messages, but also later ones, missing ones and malformed IDs."""
        rng = self.rng
        return "\n ".join(rng.choice(["<id{}@example.org>"] * 8 + ['<"id{}"@example.org>', "<{}>"])
                          .format(rng.randrange(self.id_count + self.id_count // 4))
                          for _ in range(rng.randint(1, most)))

    def text_part(self) -> bytes:
        rng = self.rng
        charset = rng.choice(["utf-8", "utf-8", "iso-8859-1", "koi8-r", "utf-16", "us-ascii"])
        data = f"{self.words(4)}\r\n<p>{self.words(4)}\r\n".encode(charset, "replace")
        encoding = "base64" if charset == "utf-16" else rng.choice(
            ["8bit", "8bit", "base64", "quoted-printable", "x-unknown"])
        encode = {"base64": base64_lines, "quoted-printable": quopri.encodestring}.get(encoding)
        return part(f"text/{rng.choice(['plain', 'html'])}; charset={charset}",
                    encode(data) if encode else data, f"Content-Transfer-Encoding: {encoding}")

    def entity(self, depth: int = 0) -> bytes:
        kind = self.rng.randrange(8 if depth < 2 else 5)
        if kind == 4 and depth:
            return part(self.rng.choice(["application/octet-stream", "message/delivery-status"]),
                        self.words(3), f"Content-Description: {self.encode(self.words(2))}")
        if kind == 5 and depth:
            return part("message/rfc822",
                        crlf(f"Subject: {self.subject()}\n") + self.entity(depth + 1))
        if kind > 5:
            parts = [self.entity(depth + 1) for _ in range(self.rng.randint(1, 3))]
            return multipart("multipart/mixed", *parts).replace(
                b"\r\n\r\n", b"\r\n\r\npreamble\r\n", 1)
        return self.text_part()

    def message(self) -> bytes:
        rng = self.rng
        self.made += 1

        def addresses() -> str:
            return ",\n ".join(rng.choices(ADDRESSES, k=rng.choice([1, 1, 2, 3])))

        fields = [
            (1.0, "From", rng.choice(ADDRESSES[:4] if rng.random() < 0.5 else ADDRESSES)),
            (0.9, "To", addresses()), (0.5, "Cc", addresses()), (0.1, "Cc", addresses()),
            (0.2, "Bcc", addresses()), (0.95, "Subject", self.subject()),
            (1.0, "Date", self.date()),
            (0.95, "Message-ID",
             f"<id{self.made}@example.org>" if rng.random() < 0.9 else self.ids(1)),
            (0.4, "References", self.ids(4)), (0.3, "In-Reply-To", self.ids(2)),
            (0.4, "X-Note", self.encode(self.words(3))), (0.2, "X-Note", self.words(2)),
            (1.0, "MIME-Version", "1.0"),
        ]
        return b"".join(crlf(f"{name}: {value}\n") for chance, name, value in fields
                        if rng.random() < chance and value is not None) + self.entity()


class ProgramMaker:
    """Makes the arguments of searches in a mailbox of `count` messages."""

    def __init__(self, rng: random.Random, count: int, sizes: list[int]) -> None:
        self.rng = rng
        self.count = count
        self.sizes = sizes
        self.bounds: set[str] = set()

    def string(self, text: str) -> Argument:
        if text.isascii() and self.rng.random() < 0.9:
            return text if text.isalnum() and self.rng.random() < 0.5 else quote(text)
        return Literal(text.encode(), wait=self.rng.random() < 0.3)

    def term(self) -> Argument:
        rng = self.rng
        text = rng.choice(rng.choice([WORDS, WORDS, TOPICS, HEADER_TERMS]))
        if rng.random() < 0.3:
            text = text[rng.randrange(3):][:rng.randint(1, 5)]
        elif rng.random() < 0.1:
            text += " " + rng.choice(WORDS)[0]
        return self.string(rng.choice([str, str, str.upper, str.lower])(text))

    def day(self) -> str:
        return f"{START + timedelta(days=self.rng.randint(-1, DAYS)):%-d-%b-%Y}"

    def numbers(self) -> str:
        low, high = (self.rng.randint(1, self.count) for _ in range(2))
        return self.rng.choice([f"{low}:{high}", f"{low}:*", f"{low},{high}:*", "1:*"])

    def bound(self, name: str, value: str) -> list[Argument]:
        """Once in a program: Dovecot 2.3 merges two negated bounds into the wrong one."""
        if name in self.bounds:
            return self.leaf()
        self.bounds.add(name)
        return [name, value]

    def leaf(self) -> list[Argument]:
        rng = self.rng
        makers = [
            lambda: [rng.choice(["SUBJECT", "subject", "BODY", "TEXT"]), self.term()],
            lambda: [rng.choice(["SUBJECT", "BODY", "TEXT"]), self.term()],
            lambda: [rng.choice(["FROM", "TO", "CC", "BCC", "TEXT"]),
                     self.string(rng.choice(ADDRESS_TERMS))],
            lambda: ["HEADER", rng.choice(HEADER_NAMES), self.term()],
            lambda: self.bound(rng.choice(["LARGER", "SMALLER"]),
                               str(rng.choice(self.sizes) + rng.randint(-1, 1))),
            lambda: self.bound(rng.choice(["SENT", "SENT", ""])
                               + rng.choice(["BEFORE", "ON", "SINCE"]), self.day()),
            lambda: [rng.choice(["", "UN"]) + rng.choice(
                ["SEEN", "FLAGGED", "ANSWERED", "DRAFT", "DELETED", "KEYWORD work"])],
            lambda: [rng.choice(["ALL", self.numbers(), "UID " + self.numbers()])],
        ]
        return rng.choice(makers)()

    def key(self, depth: int) -> list[Argument]:
        kind = self.rng.randrange(7) if depth else 6
        if kind < 2:
            return ["OR", *self.key(depth - 1), *self.key(depth - 1)]
        if kind == 2:
            return ["NOT", *self.key(depth - 1)]
        if kind == 3:
            first, *rest = self.keys(depth - 1)
            return [f"({first}", *rest, ")"]
        return self.leaf()

    def keys(self, depth: int) -> list[Argument]:
        return [word for _ in range(self.rng.choice([1, 1, 2])) for word in self.key(depth)]

    def program(self, depth: int = 3) -> list[Argument]:
        self.bounds.clear()
        return self.keys(depth)

    def returns(self) -> list[Argument]:
        options = self.rng.sample(["MIN", "MAX", "ALL", "COUNT"], self.rng.randint(0, 3))
        return [f"RETURN ({' '.join(options)})"] if self.rng.random() < 0.3 else []

    def criteria(self) -> str:
        keys = self.rng.sample(SORT_KEYS, self.rng.randint(1, 3))
        return "(" + " ".join(self.rng.choice(["", "REVERSE "]) + key for key in keys) + ")"
