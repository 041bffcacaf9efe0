"""Telling a refusal of one message from a refusal of the account, and keeping quiet when asked."""

import re
import time

import pytest

from harness.bulk import LIST, contents, listed, series
from harness.mail import plain
from harness.providers import Gmail, Microsoft, Yahoo
from harness.system import PATIENCE

ORDINARY = [b"Subject: Ordinary %d\r\n\r\nText\r\n" % number for number in range(200)]


def content_fetches(server):
    return [command for command in server.commands
            if command.verb == "FETCH" and command.wants_content]


def list_all(client):
    result = client.command("UID FETCH 1:*", LIST)
    return result, [fetch.items["UID"] for fetch in result.all("FETCH") if contents([fetch])]


@pytest.mark.parametrize("status", ["BAD", "NO"])
def test_throttling_silences_every_connection_of_the_account(imitate, proxy, user, mail, status):
    server = imitate(Microsoft)
    server.deliver(user, [*series(mail, 1), *ORDINARY])
    first, second = proxy.connect("INBOX"), proxy.connect("INBOX")
    view = second.message(1)
    server.throttled = status
    server.clear()
    results = [list_all(first)[0], *second.pipeline("NOOP", "UID FETCH 1:* FLAGS", "CREATE X")]
    assert second.message(1) == view
    for client in (first, second):
        client.ok("LOGOUT")
    results.append(proxy.client().command("LOGIN", user, proxy.password))
    for result in results:
        assert (result.status, result.code) == ("NO", "UNAVAILABLE")
        assert "Request is throttled" in result.text
    assert len([command for command in server.commands if command.verb != "LOGOUT"]) <= 3
    assert not server.logins and not server.downloads
    assert "left alone for 300 s" in proxy.log and "login failed" not in proxy.log


def test_work_goes_on_when_the_wait_is_over(imitate, proxy, user, mail):
    server = imitate(Microsoft, backoff=1000)
    server.deliver(user, series(mail, 3))
    client = proxy.connect("INBOX")
    server.throttled = "BAD"
    assert list_all(client)[0].status == "NO"
    server.throttled, deadline = None, time.monotonic() + PATIENCE
    while client.command("NOOP").status != "OK" and time.monotonic() < deadline:
        time.sleep(0.1)
    assert listed(client) == [1, 2, 3]


def test_a_spent_quota_of_traffic_stops_a_pull(imitate, proxy, user, mail):
    server = imitate(Gmail)
    server.deliver(user, series(mail, 100))
    client = proxy.connect("INBOX")
    server.clear()
    server.quota = 1000
    result, _ = list_all(client)
    assert result.code == "UNAVAILABLE" and "bandwidth" in result.text
    # Three probes and a download for each may have been sent before the first refusal.
    assert len(content_fetches(server)) <= 6


@pytest.mark.parametrize("command, refusal", [
    ("COPY 1 INBOX", "NO [OVERQUOTA] Mailbox is full"),
    ('STATUS "Bandwidth" (MESSAGES)', "NO Mailbox does not exist: Bandwidth"),
])
def test_other_refusals_begin_no_pause(imitate, proxy, user, command, refusal):
    server = imitate()
    server.deliver(user, [plain()])
    client = proxy.connect("INBOX")
    server.intercept = lambda each: refusal if each.verb == command.split()[0] else None
    assert refusal.endswith(client.command(command).text)
    client.ok("NOOP")


@pytest.mark.parametrize("refusal", ["NO [UNAVAILABLE] Try later", "BAD Error 12", "OK Nothing"])
@pytest.mark.parametrize("refused", [b"BODY", b"BODY.PEEK[]"], ids=["all", "downloads"])
def test_an_outage_in_any_words_costs_little_and_leaves_no_trace(imitate, proxy, user, mail,
                                                                 refused, refusal):
    server = imitate(intercept=lambda command: refusal if refused in command.text else None)
    server.deliver(user, series(mail, 100))
    client = proxy.connect("INBOX")
    for _ in range(3):
        server.clear()
        result, uids = list_all(client)
        assert (result.status, result.code, uids) == ("NO", "UNAVAILABLE", [])
        assert len(server.commands) < 20
    server.intercept = None
    assert listed(client) == list(range(1, 101))


@pytest.mark.parametrize("times", [1, 2])
def test_a_failed_probe_downloads_no_ordinary_mail(imitate, proxy, user, times):
    refusals = ["NO [UNAVAILABLE] Try again"] * times
    server = imitate(intercept=lambda command: (
        refusals.pop() if refusals and b"BODYSTRUCTURE" in command.text else None))
    server.deliver(user, ORDINARY)
    result, uids = list_all(proxy.connect("INBOX"))
    assert (result.status, len(uids), server.downloads) == ("OK", len(ORDINARY), [])


def refuse_whole(withheld):
    """A server that sends nothing of a FETCH that names one of these UIDs."""
    def intercept(command):
        if command.verb != "FETCH" or not command.wants_content:
            return None
        ranges = [[int(end) for end in part.split(b":")]
                  for part in command.arguments[0].split(b",")]
        named = any(ends[0] <= uid <= ends[-1] for ends in ranges for uid in withheld)
        return "NO [UNAVAILABLE] Server error" if named else None
    return intercept


@pytest.mark.parametrize("kind", [Gmail, Microsoft, Yahoo, None])
def test_withheld_messages_cost_only_themselves(imitate, proxy, user, mail, kind):
    withheld = {1, 40, 41, 42, 203}
    server = (imitate(kind, withheld={("INBOX", uid) for uid in withheld}) if kind
              else imitate(intercept=refuse_whole(withheld)))
    protected = server.deliver(user, [*ORDINARY, *series(mail, 4)])[-4:]
    result, uids = list_all(proxy.connect("INBOX"))
    assert (result.status, result.code) == ("NO", "UNAVAILABLE")
    assert uids == [uid for uid in range(1, 205) if uid not in withheld]
    assert server.downloads_of(protected) == [1, 1, 0, 1] and len(server.downloads) == 3


def test_an_empty_message_is_ordinary(imitate, proxy, user, mail):
    server = imitate(edit=lambda response: re.sub(rb"RFC822.SIZE 0", b"RFC822.SIZE 295", response))
    server.deliver(user, [b"", *series(mail, 1)])
    client = proxy.connect("INBOX")
    assert list_all(client)[1] == [1, 2] and client.message(1) == b""
