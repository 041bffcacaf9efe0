"""Fixtures. Servers and keys last for the session; each test gets its own user and proxy."""

import contextlib
import os
import re
import signal
from pathlib import Path
from typing import Any, Callable, Iterator

import pytest

from harness.dovecot import Dovecot
from harness.imap import Client
from harness.mail import Mail
from harness.meddler import Meddler
from harness.oidc import OidcProvider
from harness.paperknife import Paperknife
from harness.providers import Provider
from harness.samples import Sample, make_samples
from harness.service import Service
from harness.sink import Delivery, Sink
from harness.system import HOST, CannotStart
from harness.tap import Tap
from harness.viewer import View, Viewer, viewing
from openpgpjs import OpenPGPjs, is_installed

# These need a browser and more, so they run only when named, as by `make interop`.
collect_ignore = ["interop"]

# Each file runs whole in one process, so a long one must not start last.
SLOW_FILES = ("test_certificates.py", "test_key_matrix.py", "test_loader.py", "test_login.py",
              "test_off_loopback.py", "test_provider_suites.py", "test_session_faults.py",
              "test_setup.py", "test_view_sharing.py")
# The only reasons for which CI may skip a test. It has no excuse for lacking a program.
FAIR_SKIPS = re.compile(r"VECTORS|test vectors|Sanitizer|only root")


def pytest_configure() -> None:
    """A run in the background ignores these, and so would each program that a test interrupts."""
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def pytest_sessionstart(session: pytest.Session) -> None:
    """Before a parallel run: says once, and not for each test, that Dovecot does not start."""
    if session.config.pluginmanager.has_plugin("dsession"):
        try:
            Dovecot().close()
        except CannotStart as error:
            pytest.exit(str(error), pytest.ExitCode.INTERRUPTED)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: item.path.name not in SLOW_FILES)


def fail_unfair_skip(report: Any) -> None:
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if not FAIR_SKIPS.search(reason):
            report.outcome, report.longrepr = "failed", f"With CI=true this must run. {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report() -> Iterator[None]:
    outcome: Any = yield
    fail_unfair_skip(outcome.get_result())


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(call: Any) -> Iterator[None]:
    outcome: Any = yield
    report = outcome.get_result()
    fail_unfair_skip(report)
    if call.excinfo and isinstance(call.excinfo.value, CannotStart):
        report.longrepr = str(call.excinfo.value)


@pytest.fixture(scope="session")
def sink() -> Iterator[Sink]:
    server = Sink()
    yield server
    server.close()


@pytest.fixture(scope="session")
def dovecot(sink: Sink) -> Iterator[Dovecot]:
    with Dovecot(relay_port=sink.port) as server:
        yield server


@pytest.fixture(scope="module")
def provider() -> Iterator[OidcProvider]:
    """An OAuth provider. A file that uses it skips its tests unless oidc.is_installed()."""
    with OidcProvider() as server:
        yield server


@pytest.fixture(scope="module")
def oauth_dovecot(provider: OidcProvider, sink: Sink) -> Iterator[Dovecot]:
    """Also takes the tokens of `provider`. A file makes it its `dovecot`, for `user` to follow."""
    with Dovecot(relay_port=sink.port, introspection_url=provider.introspection_url) as server:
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
