"""IMAP syntax, taken apart so that whatever is not edited keeps its bytes."""

import bisect
import functools
import re
from dataclasses import dataclass
from typing import Callable, Iterable, Iterator, Optional, Sequence

LITERAL_AT_END = re.compile(rb"\{(\d+)(\+?)\}\r\n\Z")
NUMBERED = re.compile(rb"\* (\d+) (\w+)")
SEQUENCE_SET = re.compile(rb"(?:[1-9]\d*|\*)(?:[:,](?:[1-9]\d*|\*))*")

_STRING = rb'"(?:[^"\\]|\\.)*"|\{(?P<size>\d+)\+?\}\r\n'
_STRINGS = re.compile(_STRING)
_PIECES = re.compile(_STRING + rb"|(?:BODY|BINARY)[.A-Z]*\[[^\]]*\]|[ ()]", re.I)
_SEARCH_ARGUMENTS = {b"HEADER": 2, **dict.fromkeys(
    b"BCC BEFORE BODY CC CHARSET EMAILID FROM KEYWORD LARGER MODSEQ OLDER ON RETURN SENTBEFORE "
    b"SENTON SENTSINCE SINCE SMALLER SUBJECT TEXT TO UID UIDAFTER UIDBEFORE UNKEYWORD YOUNGER "
    b"X-GM-LABELS X-GM-MSGID X-GM-RAW X-GM-THRID".split(), 1)}


def _scan(pattern: re.Pattern[bytes], data: bytes) -> Iterator[tuple[int, int]]:
    """Where each match starts and ends. A literal's match includes its content."""
    position = 0
    while found := pattern.search(data, position):
        position = found.end() + int(found["size"] or 0)
        yield found.start(), position


def split(data: bytes) -> list[bytes]:
    """The words, strings and parenthesized lists of `data`, as they were written."""
    words, start, depth = [], 0, 0
    for at, _ in _scan(_PIECES, data):
        mark = data[at:at + 1]
        depth += (mark == b"(") - (mark == b")")
        if mark == b" " and depth <= 0:
            words.append(data[start:at])
            start = at + 1
    return [word for word in [*words, data[start:]] if word]


def members(word: bytes) -> list[bytes]:
    """The words of a list. Anything else is a list of itself."""
    return split(word[1:-1]) if word.startswith(b"(") else [word]


def enlist(words: Iterable[bytes]) -> bytes:
    return b"(" + b" ".join(words) + b")"


def content(word: bytes) -> bytes:
    """What an atom, a quoted string or a literal says."""
    if word.startswith(b'"'):
        return re.sub(rb"\\(.)", rb"\1", word[1:-1])
    return word.partition(b"\r\n")[2] if word.startswith((b"{", b"~{")) else word


def literal(data: bytes) -> bytes:
    return b"{%d}\r\n%s" % (len(data), data)


def quoted(data: bytes) -> bytes:
    return b'"' + re.sub(rb'(["\\])', rb"\\\1", data) + b'"'


def mailbox_name(word: bytes) -> str:
    name = content(word).decode(errors="replace")
    return "INBOX" if name.upper() == "INBOX" else name


def runs(numbers: Iterable[int]) -> list[list[int]]:
    """Cuts a list wherever it does not go up by one."""
    found: list[list[int]] = []
    for number in numbers:
        if found and found[-1][-1] + 1 == number:
            found[-1].append(number)
        else:
            found.append([number])
    return found


def sequence_set(numbers: Iterable[int]) -> bytes:
    """Keeps the order. No numbers give a set that no mailbox reaches."""
    return b",".join(b"%d:%d" % (run[0], run[-1]) if run[1:] else b"%d" % run[0]
                     for run in runs(numbers)) or b"4294967294"


def among(word: bytes, numbers: Sequence[int]) -> list[int]:
    """Those of the ascending `numbers` that a sequence set names."""
    chosen: set[int] = set()
    for item in word.split(b",") if numbers else []:
        ends = [numbers[-1] if end == b"*" else int(end) for end in item.split(b":")]
        chosen.update(numbers[bisect.bisect_left(numbers, min(ends)):
                              bisect.bisect_right(numbers, max(ends))])
    return sorted(chosen)


def search_keys(words: list[bytes]) -> Iterator[tuple[bytes, list[bytes]]]:
    """Each key of a search with its arguments. A list is one key, and so are NOT and OR."""
    position = 0
    while position < len(words):
        key = words[position]
        count = _SEARCH_ARGUMENTS.get(key.upper(), 0)
        yield key if key.startswith(b"(") else key.upper(), words[position + 1:position + 1 + count]
        position += 1 + count


def edit_search(words: list[bytes],
                edit: Callable[[bytes, list[bytes]], Optional[bytes]]) -> list[bytes]:
    """Replaces each key, at any depth, for which `edit` returns something."""
    return [enlist(edit_search(members(key), edit)) if key.startswith(b"(")
            else edit(key, arguments) or b" ".join([key, *arguments])
            for key, arguments in search_keys(words)]


@dataclass(frozen=True)
class Command:
    """`text` is all that follows the tag, less the line end, with every literal as {n+}."""

    tag: bytes
    text: bytes

    @functools.cached_property
    def _words(self) -> list[bytes]:
        return split(self.text) or [b""]

    @property
    def by_uid(self) -> bool:
        return self._words[0].upper() == b"UID" and len(self._words) > 1

    @property
    def verb(self) -> str:
        """In capitals, and without UID."""
        return self._words[self.by_uid].upper().decode(errors="replace")

    @property
    def arguments(self) -> list[bytes]:
        return self._words[self.by_uid + 1:]

    @functools.cached_property
    def _strings(self) -> list[tuple[int, int]]:
        return list(_scan(_STRINGS, self.text))

    @property
    def outline(self) -> bytes:
        """The text in capitals with every string emptied, to look for keywords in."""
        edges = [0, *(edge for span in self._strings for edge in span), len(self.text)]
        return b'""'.join(self.text[start:end]
                          for start, end in zip(edges[::2], edges[1::2])).upper()

    @property
    def length(self) -> int:
        """The bytes of the whole command, not counting the content of literals."""
        return len(self.tag) + len(self.text) + 3 - sum(
            len(content(self.text[start:end])) for start, end in self._strings
            if self.text.startswith(b"{", start))

    @property
    def wants_content(self) -> bool:
        return self.verb == "FETCH" and bool(
            re.search(rb"(BODY|BINARY)(\.PEEK)?\[|RFC822(?!\.SIZE)", self.outline))

    def having(self, *arguments: bytes, verb: str = "") -> "Command":
        """The same command with other arguments."""
        return Command(self.tag, b" ".join([b"UID"] * self.by_uid
                                           + [(verb or self.verb).encode(), *arguments]))

    def reply(self, text: str) -> bytes:
        return b"%s %s\r\n" % (self.tag, text.encode())

    def ends_with(self, response: bytes, status: bytes = b"") -> bool:
        return response.startswith(b"%s %s" % (self.tag, status))

    def __repr__(self) -> str:
        return repr(self.text[:200])


class Fetched:
    """A FETCH response. `items` maps each label to its value as written."""

    def __init__(self, response: bytes) -> None:
        start = response.index(b"(")
        self.head = response[:start]
        words = members(response[start:-2])
        self.items = dict(zip(words[::2], words[1::2]))

    @staticmethod
    def matches(response: bytes) -> bool:
        found = NUMBERED.match(response)
        return bool(found and found[2] == b"FETCH")

    @property
    def number(self) -> int:
        return int(self.head.split()[1])

    def __bytes__(self) -> bytes:
        return self.head + enlist(word for item in self.items.items() for word in item) + b"\r\n"


def edit_rows(responses: Iterable[bytes], edit: Callable[[Fetched], object]) -> Iterator[bytes]:
    """Lets `edit` change each FETCH response in place."""
    for response in responses:
        if Fetched.matches(response):
            edit(row := Fetched(response))
            response = bytes(row)
        yield response
