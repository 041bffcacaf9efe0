"""What `render` must say of a protected plain() message that does not open or verify."""

from .mail import status
from .paperknife import Paperknife

SECRET = b"The ink is dry."


def assert_undecryptable(proxy: Paperknife, message: bytes, reason: bytes) -> None:
    view = proxy.render(message)
    assert status(view) == "undecryptable", view
    assert reason in view.replace(b"\r\n", b"") and SECRET not in view, view


def assert_does_not_count(proxy: Paperknife, message: bytes, reason: bytes) -> None:
    explanation = proxy.render(message, "--explain")
    assert explanation.startswith(b"Status: unprotected") and reason in explanation, explanation
