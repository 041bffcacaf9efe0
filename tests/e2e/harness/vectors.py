"""Published test vectors, which live outside the repository in the folder named by VECTORS."""

import csv
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from .mail import crlf
from .system import REPOSITORY

ROOT = Path(os.environ.get("VECTORS", REPOSITORY.parent / "shared" / "vectors")).resolve()

needs_vectors = pytest.mark.skipif(
    not ROOT.is_dir(), reason=f"no test vectors in {ROOT}; set VECTORS to their folder")


@dataclass(frozen=True)
class Vector:
    """A message and its row of manifest.tsv."""

    path: Path
    outer_subject: str
    protected_subject: str
    inner_from: str
    status: str
    key_files: tuple[Path, ...]
    body_phrase: str
    notes: str

    @property
    def name(self) -> str:
        return str(self.path.relative_to(ROOT))

    @property
    def subject(self) -> str:
        """The subject that a reader should see."""
        return self.protected_subject or self.outer_subject

    @property
    def message(self) -> bytes:
        """The message as an IMAP server holds it: CRLF line ends and no mbox From line."""
        return crlf(re.sub(rb"\AFrom [^\n]*\n", b"", self.path.read_bytes()))


def manifest(*folders: str) -> list[Vector]:
    """The messages of folders such as "rfc9788" or "clients/notmuch"; none without vectors."""
    return [vector for folder in folders if ROOT.is_dir() for vector in _read(ROOT / folder)]


def each_vector(*folders: str) -> Any:
    """Decorates a test to run once for each message, given as `vector`."""
    cases = [pytest.param(vector, id=vector.name) for vector in manifest(*folders)]
    return pytest.mark.parametrize("vector", cases or [pytest.param(None, marks=needs_vectors)])


def _read(folder: Path) -> list[Vector]:
    with open(folder / "manifest.tsv", encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [Vector(folder / row["file"], row["outer_subject"], row["protected_subject"],
                   row["inner_from"], row["status"],
                   tuple((folder / name).resolve()
                         for name in row["key_files"].replace("|", " ").split()),
                   row["body_phrase"], row["notes"]) for row in rows]
