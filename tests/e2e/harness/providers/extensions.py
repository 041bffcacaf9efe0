"""Which capability a command needs, so that an imitation refuses what it does not offer."""

import re
from typing import Optional

from .wire import Command

_ANY = rb""
_SEARCHES = "SEARCH SORT THREAD"

# The capability, the verbs that may need it, and what in the command does.
_NEEDS = [
    ("BINARY", "FETCH", rb"\bBINARY[.\[]"),
    ("CATENATE", "APPEND", rb" CATENATE "),
    ("COMPRESS=DEFLATE", "COMPRESS", _ANY),
    ("CONDSTORE", f"SELECT EXAMINE STATUS FETCH STORE {_SEARCHES}", rb"CONDSTORE|MODSEQ|GEDSINCE"),
    ("ENABLE", "ENABLE", _ANY),
    ("ESEARCH", "SEARCH", rb"SEARCH RETURN "),
    ("LIST-EXTENDED", "LIST", rb"LIST \(| RETURN \((?!STATUS)"),
    ("LIST-STATUS", "LIST", rb" RETURN \(.*STATUS"),
    ("MOVE", "MOVE", _ANY),
    ("MULTIAPPEND", "APPEND", rb'APPEND \S+ .*"" (\(.*\) |"" )""'),
    ("NOTIFY", "NOTIFY", _ANY),
    ("PREVIEW", "FETCH", rb"\b(PREVIEW|SNIPPET)\b"),
    ("QRESYNC", "SELECT EXAMINE FETCH", rb"QRESYNC|VANISHED"),
    ("SAVEDATE", f"FETCH {_SEARCHES}", rb"\bSAVED(ATE|BEFORE|ON|SINCE)"),
    ("SEARCHRES", f"FETCH STORE COPY MOVE EXPUNGE {_SEARCHES}", rb"[ (]\$([ )]|$)|\([^)]*SAVE\b"),
    ("SORT", "SORT", _ANY),
    ("SORT=DISPLAY", "SORT", rb"DISPLAY(FROM|TO)"),
    ("STATUS=SIZE", "STATUS", rb"[ (]SIZE[ )]"),
    ("THREAD=REFERENCES", "THREAD", _ANY),
    ("WITHIN", _SEARCHES, rb"\b(OLDER|YOUNGER) \d"),
]


def lacking(command: Command, offered: set[str]) -> Optional[str]:
    """The capability that the command needs and that is not offered."""
    return next((name for name, verbs, pattern in _NEEDS
                 if name not in offered and command.verb in verbs.split()
                 and re.search(pattern, command.outline)), None)
