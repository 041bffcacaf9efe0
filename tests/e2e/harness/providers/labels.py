"""Gmail's labels, kept as Dovecot folders. A copy keeps its GUID, which makes it one message."""

import threading
from typing import Callable, Iterable, Sequence

from ..imap import Client, quote
from .wire import sequence_set


def _set(uids: Iterable[int]) -> str:
    return sequence_set(sorted(uids)).decode()


def _bytes(value: object) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode()


class Labels:
    """One account's. Mail in a folder of `bins` has no label and is not in `all_mail`.

    Hold it with `with`, which brings `places` up to date: for each folder, the UID of each GUID.
    """

    def __init__(self, connect: Callable[[], Client], all_mail: str, bins: Sequence[str]) -> None:
        self._connect = connect
        self.client = connect()
        self.all_mail = all_mail
        self.bins = bins
        self.places: dict[str, dict[bytes, int]] = {}
        self.validity: dict[str, int] = {}
        self._seen: dict[str, object] = {}
        self._lock = threading.RLock()

    def __enter__(self) -> "Labels":
        with self._lock:
            self.gather()
            self._lock.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def reconnect(self) -> None:
        """For when a name is given up: a Dovecot process would keep its old mailbox's index."""
        self.client.close()
        self.client = self._connect()

    def gather(self) -> None:
        """Puts into All Mail whatever has come into a label."""
        self.survey()
        for name in sorted(self.places):
            if name not in self.bins and self.add(self.places[name], name, self.all_mail):
                self.survey()

    def of(self, guid: bytes) -> list[str]:
        return [name for name, uids in self.places.items()
                if guid in uids and name != self.all_mail]

    def add(self, guids: Iterable[bytes], source: str, target: str) -> bool:
        """Copies those that the target lacks, and says whether there were any."""
        uids = [self.places[source][guid] for guid in guids
                if guid not in self.places.get(target, {}) and guid in self.places[source]]
        if uids:
            if target not in self.places:
                self.client.ok("CREATE", quote(target))
            self._run(source, "EXAMINE", f"UID COPY {_set(uids)} {quote(target)}")
        return bool(uids)

    def remove(self, guids: Iterable[bytes], names: Iterable[str]) -> None:
        for name, uids in self._find(guids, names):
            self._run(name, "SELECT", f"UID STORE {uids} +FLAGS.SILENT (\\Deleted)",
                      f"UID EXPUNGE {uids}")

    def store(self, guids: Iterable[bytes], names: Iterable[str], change: str) -> None:
        for name, uids in self._find(guids, names):
            self._run(name, "SELECT", f"UID STORE {uids} {change}")

    def flagged_deleted(self, name: str) -> list[int]:
        _, found, _ = self.client.pipeline(f"EXAMINE {quote(name)}", "UID SEARCH DELETED",
                                           "UNSELECT")
        return found.one("SEARCH").values

    def others(self, name: str) -> list[str]:
        return [each for each in self.places if each != name]

    def _find(self, guids: Iterable[bytes], names: Iterable[str]) -> list[tuple[str, str]]:
        found = {name: [uid for guid in guids if (uid := self.places.get(name, {}).get(guid))]
                 for name in names}
        return [(name, _set(uids)) for name, uids in found.items() if uids]

    def _run(self, name: str, opening: str, *commands: str) -> None:
        # These fail only if another client has just taken the folder or the mail away.
        self.client.pipeline(f"{opening} {quote(name)}", *commands, "UNSELECT")

    def survey(self) -> None:
        listed = self.client.ok('LIST "" * RETURN (STATUS (UIDVALIDITY UIDNEXT MESSAGES))')
        places = {}
        for response in listed.all("STATUS"):
            name = _bytes(response.values[0]).decode()
            if name in self.places and self._seen[name] == response.items:
                places[name] = self.places[name]
                continue
            _, rows, _ = self.client.pipeline(f"EXAMINE {quote(name)}", "UID FETCH 1:* (X-GUID)",
                                              "UNSELECT")
            places[name] = {_bytes(row.items["X-GUID"]): row.items["UID"]
                            for row in rows.all("FETCH") if "X-GUID" in row.items}
            self._seen[name], self.validity[name] = response.items, response.items["UIDVALIDITY"]
        self.places = places
