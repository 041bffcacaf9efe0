"""Seeded MIME trees for the differential tests.

message(seed) is a message that some mail program might have written. With rough=True it also has
the faults that real mail has: broken addresses and parameters, missing delimiters, NULs.
"""

import base64
import itertools
import quopri
import random
from typing import Any, Iterator

from harness.mail import ALICE, crlf, part

WORDS = ["contract", "ink", "a", "Überraschung", "naïve", "план", "契約", "🙂", '"quoted"', "a=b",
         "back\\slash", "(aside)", "--", "From", "100%", "x" * 90]
CHARSETS = {"utf-8": "utf-8", "UTF-8": "utf-8", "iso-8859-1": "latin-1", "windows-1252": "cp1252",
            "koi8-r": "koi8-r", "iso-2022-jp": "iso2022_jp", "euc-jp": "euc_jp",
            "us-ascii": "ascii"}
MAILBOXES = [
    "bob@example.org", "<carol@example.org>", "Bob <bob@example.org>", "bob@example.org (Bob B.)",
    '"Babbage, Bob" <bob@example.org>', "Bob  Q. Babbage\n\t<bob@example.org>",
    '"a \\"b\\" \\\\ c" <b@example.org>', '"odd local"@example.org', "Jörg <jörg@bücher.example>",
    "=?utf-8?q?J=C3=B6rg?= <j@example.org>", "(one (two)) Bob <b(x)@(y)example.org> (three)",
    "<@a.example,@b.example:bob@example.org>", "bob@[192.0.2.1]", "bob . b @ example . org",
    '"" <b@example.org>', "a..b.@example.org",
]
BROKEN_MAILBOXES = [
    "bob", "Bob Babbage", '"Bob"', "<>", "<bob>", "bob@", "@example.org", "Bob <bob@example.org",
    "", "a@b@example.org", "a@example.org; b@example.org", "bob (Bob)", "Bob <a b>",
    "<@a.example bob@example.org>", "bob@example.org <bob@example.org>",
]
PARAMETERS = [
    'name="plan b.txt"', "format=flowed", 'Name = "a;b=\\"c\\"" (why)', 'name="größe.txt"', 'x=""',
    "title*=utf-8'en'%E2%82%AC%20rates", 'long*0="first "; long*1=second',
    "mixed*1=\"50% off\";\n mixed*0*=utf-8''%C3%A4", 'late*0="a%"; late*1*=%41',
    'name="=?utf-8?b?w6QudHh0?="', 'folded="one\n two"',
]
BROKEN_PARAMETERS = ["", "flag", "a=b c", "gap*0=a; gap*2=c", "name==?utf-8?q?a?=", "a=b/c", "=v",
                     "a=", "a*b=c", 'a="never ends']
BROKEN_TYPES = ["text", "text/", "", "text; charset=utf-8", "text/plain charset=x", "multipart",
                "multipart/mixed", "/plain"]
HTML = ["<p>", "</p>", "<br>", '<a href="a>b" title=\'c\'>', "</a>", "&amp;", "&eacute;", "&#8364;",
        "&#x263A;", "&nbsp;", " & ", "<!-- hidden -->", "<style>p { color: red }</style>",
        "<SCRIPT type=x>a < b</SCRIPT>", "<blockquote>", "</blockquote>", "<![CDATA[a<b]]>", "\n"]
MAX_DEPTH = 4


class _Generator:
    def __init__(self, seed: int, rough: bool) -> None:
        self.random = random.Random(seed)
        self.rough = rough
        self.boundaries = 0

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def fault(self, probability: float = 0.15) -> bool:
        return self.rough and self.chance(probability)

    def pick(self, *choices: Any) -> Any:
        return self.random.choice(choices)

    def some(self, choices: list[str], most: int) -> list[str]:
        return self.random.sample(choices, self.random.randint(0, most))

    def words(self, most: int = 6) -> str:
        return " ".join(self.random.choices(WORDS, k=self.random.randint(0, most)))

    def subject(self) -> str:
        encoded = "=?utf-8?b?" + base64.b64encode(self.words(2).encode()).decode() + "?="
        return self.pick(self.words(), f"Re:  {self.words()}\n\tmore ", encoded, "", "\n folded")

    def mailboxes(self) -> str:
        return self.pick(", ", ",\n ", ",").join(
            self.random.choice(BROKEN_MAILBOXES if self.fault() else MAILBOXES)
            for _ in range(self.random.randint(1, 3)))

    def addresses(self) -> str:
        end = "" if self.fault() else ";"
        tail = self.pick(",", ", (never ends", ', "never ends') if self.fault() else ""
        return self.pick(self.mailboxes(), self.mailboxes(), "undisclosed-recipients:" + end,
                         f'"The team": {self.mailboxes()}{end}, {self.mailboxes()}') + tail

    def parameters(self) -> str:
        chosen = self.some(PARAMETERS, 2)
        if self.fault():
            chosen.insert(self.random.randint(0, len(chosen)), self.pick(*BROKEN_PARAMETERS))
        return "".join(self.pick("; ", ";", ";\n\t") + parameter for parameter in chosen)

    def header(self, fields: list[str]) -> bytes:
        if self.fault():
            fields.append(self.pick("no colon here", "Subject : spaced", "X-Nul: a\0b", "X-Empty:"))
        if fields and self.fault():
            fields.append(self.pick(*fields))
        self.random.shuffle(fields)
        return b"".join(crlf(field + "\n") for field in fields)

    def envelope(self) -> list[str]:
        optional = [f"{name}: {self.addresses()}"
                    for name in ("To", "CC", "Bcc", "Reply-To", "Sender")]
        optional += [f"Subject: {self.subject()}", "Date: Mon, 2 Mar 2026\n 10:00:00 +0100 (CET)",
                     self.pick("Message-ID: <1@example.org>", "Message-Id:\n <2@example.org> "),
                     "In-Reply-To: <3@example.org>\n\t<4@example.org>", "MIME-Version: 1.0",
                     "References: <3@example.org>", "X-Note: first", "x-note:second"]
        return [field for field in optional if self.chance(0.7)]

    def labels(self) -> list[str]:
        disposition = self.pick("inline", "attachment", "ATTACHMENT (file)")
        return self.some([
            f"Content-Disposition: {disposition}{self.parameters()}", "Content-ID: <5@example.org>",
            f"Content-Description: {self.subject()}", "Content-Location: a/b\n c",
            "Content-Language: " + self.pick("en", "en-GB, de (German)", ""),
            "Content-MD5: 1B2M2Y8AsgTpgAmY7PhCfg=="], 3)

    def text(self, subtype: str) -> str:
        if subtype.lower() == "html":
            return "".join(self.pick(*HTML) + self.words(2)
                           for _ in range(self.random.randint(0, 25))) + "</html>"
        lines = [self.pick("", "", "", "> ", ">", "\t") + self.words() + self.pick("", "", " ")
                 for _ in range(self.pick(0, 1, 3, 12))]
        return "\n".join(lines) + self.pick("", "\n", "\n\n")

    def encoded(self, fields: list[str], content: bytes, is_text: bool) -> bytes:
        encoding = self.pick("base64", "BASE64", *(["quoted-printable", "8bit", ""] * is_text))
        if self.fault(0.05):
            encoding = self.pick("x-uuencode", "binary")
        if not content and encoding != "x-uuencode":
            # Dovecot's BINARY[] miscounts a message whose only encoded parts are empty.
            encoding = ""
        if encoding:
            fields.append(f"Content-Transfer-Encoding: {encoding}")
        if encoding.lower() == "base64":
            return crlf(base64.encodebytes(content))
        return crlf(quopri.encodestring(content) if encoding == "quoted-printable" else content)

    def leaf(self, fields: list[str]) -> bytes:
        if self.chance(0.3):
            kind = self.pick("application/pdf", "IMAGE/PNG", "message/delivery-status")
            fields.append(f"Content-Type: {kind}{self.parameters()}")
            return self.encoded(fields, self.random.randbytes(self.pick(0, 1, 2, 200)), False)
        subtype, charset = self.pick("plain", "Plain", "html", "calendar"), self.pick(*CHARSETS)
        if self.fault():
            fields.append(f"Content-Type: {self.pick(*BROKEN_TYPES)}")
        elif self.chance(0.8):
            label = self.pick(f"; charset={charset}", f';\n CHARSET="{charset}" (as sent)', "")
            fields.append(f"Content-Type: text/{subtype}{label}{self.parameters()}")
        content = crlf(self.text(subtype)).decode().encode(CHARSETS[charset], "replace")
        return self.encoded(fields, content, True)

    def multipart(self, fields: list[str], depth: int) -> bytes:
        self.boundaries += 1
        # One boundary may be the start of another.
        boundary = self.pick("b" * self.boundaries, f"=_part {self.boundaries}.")
        subtype = self.pick("mixed", "Mixed", "alternative", "related", "digest")
        label = self.pick(f'boundary="{boundary}"', f'boundary="{boundary}"',
                          f'boundary*0="{boundary[:1]}"; boundary*1="{boundary[1:]}"')
        fields.append(f"Content-Type: multipart/{subtype}; {label}{self.parameters()}")
        body = self.pick(b"", b"", b"A preamble.\r\n", b"\r\n")
        for _ in range(0 if self.fault() else self.random.randint(1, 4)):
            if subtype == "digest":
                entity = self.pick(b"\r\n" + self.message(depth + 1), b"", part("text/plain", "a"))
            else:
                entity = self.entity([], depth + 1) if self.chance(0.9) else self.pick(b"", b"\r\n")
            body += crlf(f"--{boundary}{self.pick('', '', ' ')}\n") + entity
            body += b"" if self.fault(0.05) else b"\r\n"
        if self.fault():
            return body
        return body + crlf(f"--{boundary}--" + self.pick("", "\n", "\n", "\nAn epilogue.\n"))

    def entity(self, fields: list[str], depth: int) -> bytes:
        fields += self.labels()
        if depth < MAX_DEPTH and self.chance(0.75 if depth == 0 else 0.25):
            body = self.multipart(fields, depth)
        elif depth < MAX_DEPTH and self.chance(0.2):
            fields.append(f"Content-Type: {self.pick('message/rfc822', 'Message/RFC822; a=b')}")
            body = self.message(depth + 1)
        else:
            body = self.leaf(fields)
        if depth > 0 and self.chance(0.05):
            return self.header([field for field in fields if "Transfer-Encoding" not in field])
        return self.header(fields) + b"\r\n" + body

    def message(self, depth: int) -> bytes:
        author = f"Alice <{ALICE}>" if depth == 0 else self.mailboxes()
        return crlf(f"From: {author}\n") + self.entity(self.envelope(), depth)


def message(seed: int, rough: bool = False) -> bytes:
    """A message from Alice, with CRLF line ends. The same seed gives the same bytes."""
    return _Generator(seed, rough).message(0)


def part_numbers(structure: list[Any], prefix: str = "") -> Iterator[str]:
    """The number of each part of a message, from its parsed BODY or BODYSTRUCTURE."""
    children = [structure]
    if isinstance(structure[0], list):
        children = list(itertools.takewhile(lambda item: isinstance(item, list), structure))
    for position, child in enumerate(children, 1):
        yield (number := f"{prefix}{position}")
        if isinstance(child[0], list):
            yield from part_numbers(child, number + ".")
        elif child[:2] == [b"message", b"rfc822"]:
            yield from part_numbers(child[8], number + ".")
