"""What the tests of `make interop` share."""

from pathlib import Path
from typing import Iterator

import pytest

from harness.cyrus import Cyrus
from harness.paperknife import PROGRAM


@pytest.fixture(scope="session")
def workshop() -> Path:
    """The folder that has Cyrus's packages, and gets the screenshots."""
    (PROGRAM.parent / "interop").mkdir(exist_ok=True)
    return PROGRAM.parent / "interop"


@pytest.fixture(scope="session")
def cyrus(workshop: Path) -> Iterator[Cyrus]:
    with Cyrus(workshop / "cyrus") as server:
        yield server
