"""A command that is answered from the cache brings the news that Dovecot's own would."""

import re

import pytest

from harness.mail import plain
from harness.meddler import Hangup

POLLS = ["FETCH 1:* (ENVELOPE)", "FETCH 3:* (UID BODY.PEEK[])", "FETCH 3 (FLAGS RFC822.SIZE)",
         "SEARCH FROM alice", "SEARCH UNSEEN BODY ink", "SORT (REVERSE DATE) UTF-8 ALL",
         "THREAD REFERENCES UTF-8 ALL"]


@pytest.fixture(scope="module")
def secret(mail):
    return mail.protect(plain())


def follow(messages, result):
    """A client's picture of the mailbox, by name, after the responses of `result`."""
    messages = list(messages)
    for response in result.untagged:
        if response.kind == "EXISTS":
            messages += ["new"] * (response.number - len(messages))
        elif response.kind == "EXPUNGE":
            del messages[response.number - 1]
        elif response.kind == "VANISHED":
            messages.remove(f"uid {response.values[0]}")
        elif response.kind == "FETCH" and "\\Flagged" in response.items.get("FLAGS", []):
            messages[response.number - 1] = "flagged"
    return messages


def commands(tap):
    return [line.decode() for line in re.findall(rb"^p\d+ (.*)\r$", tap.sent, re.M)]


@pytest.mark.parametrize("extension", [None, "QRESYNC"])
@pytest.mark.parametrize("prefix", ["", "UID "])
def test_polling_hears_what_it_would_from_dovecot(dovecot, user, proxy, direct, secret, prefix,
                                                  extension):
    before, after = ["uid 1", "uid 2", "uid 3"], ["flagged", "uid 3", "new"]
    for index, poll in enumerate(POLLS):
        mailbox = f"box{index}"
        dovecot.load(user, [secret] * 3, mailbox)
        direct.select(mailbox)
        with dovecot.connect(user) as reference, proxy.connect() as client:
            for each in (reference, client):
                if extension:
                    each.ok("ENABLE", extension)
                each.select(mailbox)
                each.ok(prefix + poll)
            direct.append(plain(), mailbox)
            direct.ok("STORE 1 +FLAGS (\\Flagged)")
            direct.ok("STORE 2 +FLAGS (\\Deleted)")
            direct.ok("EXPUNGE")
            expected, got = reference.ok(prefix + poll), client.ok(prefix + poll)
            seen = follow(before, got)
            assert seen == follow(before, expected), poll
            assert seen == (after if prefix else ["flagged", "uid 2", "uid 3", "new"])
            assert got.code_value("HIGHESTMODSEQ") == expected.code_value("HIGHESTMODSEQ"), poll
            assert follow(seen, client.ok("NOOP")) == after


def test_an_empty_mailbox_is_polled_too(proxy, direct):
    client = proxy.connect("INBOX")
    direct.append(plain())
    result = client.ok("SEARCH KEYWORD $PaperknifeSigned")
    assert result.one("SEARCH").values == [] and result.one("EXISTS").number == 1


def test_news_costs_no_round_trip_that_is_not_needed(dovecot, user, proxy, tap, secret):
    dovecot.load(user, [secret] * 3)
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* ENVELOPE")
    for pipeline, count in [(["UID FETCH 1:3 (FLAGS ENVELOPE)"], 1), (["FETCH 1 FAST"], 1),
                            (["SEARCH UNSEEN FROM alice"], 1), (["UID FETCH 1 ENVELOPE"] * 20, 1),
                            (["UID FETCH 1 ENVELOPE", "NOOP"], 1), (["FETCH 9 ENVELOPE"], 0)]:
        tap.clear()
        client.pipeline(*pipeline)
        assert len(commands(tap)) == count, (pipeline, commands(tap))


def test_asking_for_news_shows_the_client_nothing_else(dovecot, user, proxy, secret):
    dovecot.load(user, [secret] * 3)
    client = proxy.connect("INBOX")
    client.ok("FETCH 1:* ENVELOPE")
    assert [response.number for response in client.ok("FETCH 1 ENVELOPE").untagged] == [1]


@pytest.mark.parametrize("fault", ["refuses", "hangs up"])
def test_the_answer_stands_if_the_server_brings_no_news(dovecot, user, proxy, meddler, secret,
                                                        fault):
    def edit(unit):
        if fault == "hangs up":
            raise Hangup()
        return unit.replace(b" OK ", b" NO ")

    dovecot.load(user, [secret])
    client = proxy.connect("INBOX")
    expected = client.fetch(1, "ENVELOPE", uid=True)
    meddler.response = edit
    assert client.fetch(1, "ENVELOPE", uid=True) == expected
