"""Commands in parts, for servers that limit their length or the messages that they name."""

import pytest

from harness.bulk import contents, listed, preset_uids, series
from harness.imap import expand
from harness.providers import Yahoo

COUNT = 35


def ordinary(count):
    return [b"Subject: Ordinary %d\r\n\r\nText\r\n" % number for number in range(1, count + 1)]


def subjects(client):
    return contents(client.ok("UID FETCH 1:* BODY.PEEK[HEADER.FIELDS (Subject)]").untagged)


@pytest.fixture
def yahoo(imitate, user):
    server = imitate(Yahoo, message_limit=10, order=list)
    server.deliver(user, ordinary(COUNT))
    yield server
    assert not server.offences


def test_a_clients_commands_reach_every_message(yahoo, proxy, user):
    client = proxy.connect("INBOX")
    assert "MESSAGELIMIT=10" not in client.capabilities()
    yahoo.deliver(user, ordinary(15))
    everything = list(range(1, COUNT + 16))
    _, flags = client.pipeline("NOOP", "UID FETCH 1:* (FLAGS)")
    assert [fetch.items["UID"] for fetch in flags.all("FETCH")] == everything
    client.ok("STORE 3:* +FLAGS.SILENT (\\Seen)")
    assert client.search("SEEN") == everything[2:]
    assert client.ok("UID SEARCH UNSEEN").one("SEARCH").values == [1, 2]
    assert client.search("SUBJECT Ordinary NOT 5") == [uid for uid in everything if uid != 5]
    client.pipeline("UID STORE 2:40 +FLAGS (\\Deleted)", "UID EXPUNGE 1:30")
    assert client.ok("UID SEARCH ALL").one("SEARCH").values == [1, *everything[30:]]


def test_copy_and_move_have_one_result_and_lose_nothing(yahoo, proxy, direct):
    client = proxy.connect("INBOX")
    before = subjects(client)
    _, sources, copies = client.ok("COPY 2:* Trash").code_value("COPYUID").split()
    assert (expand(sources), expand(copies)) == (list(range(2, COUNT + 1)), list(range(1, COUNT)))
    # Another client's expunge renumbers the messages between two parts.
    direct.select("INBOX")
    direct.pipeline("STORE 1 +FLAGS (\\Deleted)", "EXPUNGE")
    client.ok("MOVE 3:30 Bulk")
    assert subjects(client) == [before[1], *before[30:]]
    client.select("Bulk")
    assert subjects(client) == before[2:30]


def test_a_part_that_fails_fails_the_whole_and_stops_it(yahoo, proxy):
    client = proxy.connect("INBOX")
    yahoo.intercept = lambda command: ("NO [OVERQUOTA] Mailbox is full"
                                       if command.text.startswith(b"UID MOVE 11:") else None)
    result = client.command("MOVE 1:* Trash")
    assert (result.status, result.code) == ("NO", "OVERQUOTA") and "first ones" in result.text
    assert len(subjects(client)) == COUNT - 10


@pytest.mark.parametrize("command", ["UID FETCH 1:* (FLAGS)", "STORE 1:* +FLAGS (\\Seen)",
                                     "UID SEARCH UNDELETED"])
def test_a_limit_that_was_not_announced_is_no_ok_and_is_learned(yahoo, proxy, command):
    client = proxy.connect("INBOX")
    yahoo.message_limit = 8
    result = client.command(command)
    assert (result.status, result.code) == ("NO", "LIMIT")
    yahoo.clear()
    client.ok(command)


def test_saved_results_go_in_short_commands(imitate, proxy, user, direct):
    server = imitate(max_command=8000)
    preset_uids(server.dovecot, user, "INBOX", first=1_000_000_001)
    server.dovecot.load(user, [(message, "S" * (number % 2), 1_700_000_000)
                               for number, message in enumerate(ordinary(1600))])
    client = proxy.connect("INBOX")
    client.pipeline("CREATE Copies", "SEARCH RETURN (SAVE) SEEN")
    assert len(client.ok("UID FETCH $ (FLAGS)").all("FETCH")) == 800
    assert len(expand(client.ok("UID COPY $ Copies").code_value("COPYUID").split()[1])) == 800
    refused = client.ok("UID STORE $ (UNCHANGEDSINCE 0) +FLAGS (\\Flagged)").code_value("MODIFIED")
    assert len(expand(refused)) == 800
    assert [result.status for result in client.pipeline(
        "UID STORE $ +FLAGS.SILENT (\\Deleted)", "UID EXPUNGE $")] == ["OK", "OK"]
    direct.select("INBOX")
    assert (direct.search("SEEN"), len(direct.search("ALL"))) == ([], 800)
    assert not server.offences


def test_hidden_mail_is_told_of_and_keeps_its_views(imitate, proxy, user, mail):
    server = imitate(Yahoo, message_limit=5, window=5)
    originals = server.deliver(user, series(mail, 4))
    client = proxy.connect()
    assert client.ok("SELECT INBOX").code_value("ALERT") is None
    assert listed(client) == [1, 2, 3, 4]
    server.deliver(user, series(mail, 3, first=5))
    for code in ("ALERT", ""):
        assert [response.code for response in client.ok("SELECT INBOX").untagged
                if "older mail may be hidden" in response.text] == [code]
    assert listed(client) == [3, 4, 5, 6, 7] and "may be hiding" in proxy.log
    client.ok("UID MOVE 5:7 Trash")
    client.select("INBOX")
    assert listed(client) == [1, 2, 3, 4] and server.downloads_of(originals) == [1] * 4
