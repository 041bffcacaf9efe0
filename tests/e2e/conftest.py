"""Fixtures. Servers and keys last for the session; each test gets its own user and proxy."""

import contextlib
from pathlib import Path
from typing import Callable, Iterator

import pytest

from harness.dovecot import Dovecot
from harness.imap import Client
from harness.mail import Mail
from harness.meddler import Meddler
from harness.paperknife import Paperknife
from harness.providers import Provider
from harness.samples import Sample, make_samples
from harness.service import Service
from harness.sink import Delivery, Sink
from harness.system import HOST
from harness.tap import Tap
from harness.viewer import View, Viewer, viewing
from openpgpjs import OpenPGPjs, is_installed

# These need a browser and more, so they run only when named, as by `make interop`.
collect_ignore = ["interop"]


@pytest.fixture(scope="session")
def sink() -> Iterator[Sink]:
    server = Sink()
    yield server
    server.close()


@pytest.fixture(scope="session")
def dovecot(sink: Sink) -> Iterator[Dovecot]:
    with Dovecot(relay_port=sink.port) as server:
        yield server


@pytest.fixture(scope="session")
def mail() -> Iterator[Mail]:
    maker = Mail()
    yield maker
    maker.close()


@pytest.fixture(scope="session")
def samples(mail: Mail) -> list[Sample]:
    return make_samples(mail)


@pytest.fixture(scope="session")
def openpgpjs() -> Iterator[OpenPGPjs]:
    if not is_installed():
        pytest.skip("needs OpenPGP.js: run `npm install --prefix tests --no-package-lock`")
    library = OpenPGPjs()
    yield library
    library.close()


@pytest.fixture
def deliveries(sink: Sink) -> list[Delivery]:
    """The mail that Dovecot's submission service passes on during this test."""
    sink.deliveries.clear()
    return sink.deliveries


@pytest.fixture
def user(dovecot: Dovecot) -> str:
    return dovecot.new_user()


@pytest.fixture
def direct(dovecot: Dovecot, user: str) -> Iterator[Client]:
    """The user's connection to Dovecot itself."""
    with dovecot.connect(user) as client:
        yield client


@pytest.fixture
def paperknife(tmp_path: Path, dovecot: Dovecot) -> Iterator[Paperknife]:
    """An installation in front of Dovecot, with no user, not yet serving."""
    with Paperknife(tmp_path / "paperknife", dovecot.port) as installation:
        yield installation
    print(installation.log)


@pytest.fixture(params=["builtin", "gnupg"])
def engine(request: pytest.FixtureRequest) -> str:
    """Runs a test once for each OpenPGP engine. `proxy` follows it."""
    return request.param


@pytest.fixture
def proxy(request: pytest.FixtureRequest, paperknife: Paperknife, mail: Mail,
          user: str) -> Paperknife:
    """`paperknife` with `user` holding Bob's keys. It starts serving at the first connect()."""
    chosen = request.getfixturevalue("engine") if "engine" in request.fixturenames else "builtin"
    paperknife.add_reader(user, mail, chosen)
    return paperknife


@pytest.fixture
def tap(paperknife: Paperknife, dovecot: Dovecot) -> Iterator[Tap]:
    """Records the IMAP traffic between the proxy and Dovecot."""
    with Tap(dovecot.port) as recorder:
        paperknife.imap["upstream"] = f"imap://{HOST}:{recorder.port}"
        yield recorder


@pytest.fixture(params=["imap", "smtp"])
def service(request: pytest.FixtureRequest, paperknife: Paperknife, dovecot: Dovecot,
            user: str) -> Iterator[Service]:
    """Runs a test once for each protocol, for a user with no keys."""
    paperknife.add_user(user)
    side = Service(request.param, paperknife, dovecot)
    yield side
    side.close()


@pytest.fixture
def meddler(paperknife: Paperknife, dovecot: Dovecot) -> Iterator[Meddler]:
    """Records and edits that traffic."""
    with Meddler(dovecot.port) as editor:
        paperknife.imap["upstream"] = f"imap://{HOST}:{editor.port}"
        yield editor


@pytest.fixture
def imitate(proxy: Paperknife, dovecot: Dovecot) -> Iterator[Callable[..., Provider]]:
    """Puts an imitation of a provider, with these switches set, between `proxy` and Dovecot."""
    def start(kind: type[Provider] = Provider, **switches: object) -> Provider:
        server = servers.enter_context(kind(dovecot))
        for name, value in switches.items():
            assert hasattr(server, name), name
            setattr(server, name, value)
        server.attach(proxy)
        return server

    with contextlib.ExitStack() as servers:
        yield start


@pytest.fixture(scope="module")
def show(tmp_path_factory: pytest.TempPathFactory, dovecot: Dovecot,
         mail: Mail) -> Iterator[Viewer]:
    """Gives the view of a message, from a proxy that the tests of one file share."""
    with viewing(tmp_path_factory.mktemp("builtin"), dovecot, mail) as viewer:
        yield viewer


@pytest.fixture(scope="module")
def show_both(tmp_path_factory: pytest.TempPathFactory, dovecot: Dovecot, mail: Mail,
              show: Viewer) -> Iterator[Callable[[bytes], View]]:
    """The same under both OpenPGP engines, which must agree."""
    def both(message: bytes) -> View:
        view = show(message)
        assert gnupg(message).raw == view.raw
        return view

    with viewing(tmp_path_factory.mktemp("gnupg"), dovecot, mail, "gnupg") as gnupg:
        yield both
