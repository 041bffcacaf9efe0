"""Searching: what the server is told and asked for, what is cached, and what goes wrong."""

import re
from pathlib import Path

import pytest

from harness.dovecot import Dovecot
from harness.imap import Client, Literal
from harness.mail import BOB, CAROL, Mail, plain
from harness.paperknife import Paperknife
from harness.tap import Tap

MARCH_1 = 1772323200


@pytest.fixture(scope="module")
def mixed(mail: Mail) -> list[bytes]:
    """Messages 1, 3 and 5 are encrypted."""
    return [
        mail.protect(plain("Zebra crossing", "a walrus\n", message_id="<1@example.org>")),
        plain("Re: Zebra crossing", "another walrus\n", references="<1@example.org>"),
        mail.protect(plain("Contract signed", "a narwhal\n", date=None), "smime"),
        plain("Marmalade", "no beast\n"),
        mail.protect(plain("Apples", "one more walrus\n"), signer=None),
    ]


@pytest.fixture
def client(dovecot: Dovecot, user: str, mixed: list[bytes], tap: Tap, proxy: Paperknife) -> Client:
    dovecot.load(user, [(message, "", MARCH_1) for message in mixed])
    selected = proxy.connect("INBOX")
    selected.fetch("1:*", "UID")
    tap.clear()
    return selected


def commands(tap: Tap) -> list[str]:
    """What the server has been sent since the last call, without tags."""
    lines = [line.partition(" ")[2] for line in tap.sent.decode().splitlines()]
    tap.clear()
    return lines


def downloads(tap: Tap) -> list[str]:
    return [line for line in commands(tap) if "BODY.PEEK[]" in line]


def test_protected_text_is_found_sorted_and_threaded(client: Client) -> None:
    assert client.search('SUBJECT "contract SIGNED"') == [3]
    assert client.search("BODY walrus") == [1, 2, 5]
    assert client.search('OR SUBJECT "[...]" TEXT "BEGIN PGP"') == []
    assert client.ok("SORT (SUBJECT) UTF-8 ALL").one("SORT").values == [5, 3, 4, 1, 2]
    assert client.ok("THREAD REFERENCES UTF-8 ALL").one("THREAD").values == [[3], [1, 2], [4], [5]]


@pytest.mark.parametrize("command", [
    "SEARCH UNSEEN BODY {}", "UID SEARCH MODSEQ 1 TEXT {}", "SORT (DATE) UTF-8 BODY {}",
    "UID SORT (ARRIVAL) UTF-8 BODY {}", "THREAD REFERENCES UTF-8 BODY {}",
])
def test_requests_do_not_depend_on_what_matched(client: Client, tap: Tap, command: str) -> None:
    client.ok("SEARCH BODY anything")
    tap.clear()
    traffic, answers = set(), set()
    for term in ("narwhal", "more", "absent"):
        answers.add(re.sub(rb"\D", b"", client.ok(command.format(term)).untagged[-1].raw))
        traffic.add("\n".join(commands(tap)).replace(term, "TERM"))
    assert len(answers) == 3 and len(traffic) == 1


def test_downloads_do_not_depend_on_what_matched(client: Client, tap: Tap, proxy: Paperknife,
                                                 user: str) -> None:
    proxy.users[user].update(cache_size=1, search_index="no")
    proxy.restart()
    client = proxy.connect("INBOX")
    client.search("SUBJECT anything")
    tap.clear()
    assert client.search("SUBJECT apples BODY walrus") == [5]
    first = downloads(tap)
    assert client.search("SUBJECT zebra BODY walrus") == [1, 2]
    assert first and downloads(tap) == first


def test_the_saved_result_is_not_sent_in_a_search(client: Client, tap: Tap) -> None:
    assert client.ok("SEARCH RETURN (SAVE) BODY walrus").untagged == []
    tap.clear()
    assert client.search("$ UNDELETED") == [1, 2, 5]
    assert commands(tap) == ["SEARCH RETURN (ALL) UNDELETED"]


def test_the_saved_result_follows_expunges_and_failures(client: Client) -> None:
    client.ok("SEARCH RETURN (SAVE) BODY walrus")
    client.ok("STORE 1 +FLAGS (\\Deleted)")
    client.ok("EXPUNGE")
    assert client.search("$") == [1, 4]
    assert client.command("SEARCH RETURN (SAVE) BOGUS").status == "BAD"
    assert client.search("$", uid=True) == [2, 5]
    assert client.command("SEARCH RETURN (SAVE) CHARSET bogus BODY a").status == "NO"
    assert client.search("$") == []


def test_terms_stay_here_if_only_rendered_mail_can_match(client: Client, tap: Tap) -> None:
    client.search("SUBJECT anything")
    tap.clear()
    assert client.search("1,3 BODY narwhal") == [3]
    assert b"narwhal" not in tap.sent


def test_only_possible_matches_are_rendered(client: Client, tap: Tap) -> None:
    assert client.search("UID 3:4 TEXT a", uid=True) == [3, 4]
    assert b"BEGIN PGP" not in tap.received


def test_a_repeated_search_fetches_nothing_and_leaves_no_cleartext(
        client: Client, tap: Tap, proxy: Paperknife) -> None:
    assert client.search("BODY narwhal") == [3]
    client.ok("SORT (SUBJECT) UTF-8 ALL")
    assert downloads(tap) and client.search("SEEN") == []
    proxy.restart()
    client = proxy.connect("INBOX")
    tap.clear()
    assert client.search("BODY walrus") == [1, 2, 5]
    assert client.ok("SORT (SUBJECT) UTF-8 ALL").one("SORT").values == [5, 3, 4, 1, 2]
    assert b"BODY.PEEK" not in tap.sent
    proxy.stop()
    traces = (proxy.state_bytes() + proxy.log.encode()).lower()
    assert not re.search(rb"narwhal|walrus|zebra|marmalade", traces)


@pytest.mark.parametrize("command", ["UID SEARCH RETURN (MAX) SUBJECT b",
                                     "SORT (REVERSE SUBJECT) UTF-8 ALL",
                                     "THREAD ORDEREDSUBJECT UTF-8 UNSEEN"])
def test_a_mailbox_with_nothing_rendered_is_relayed(
        dovecot: Dovecot, user: str, direct: Client, tap: Tap, proxy: Paperknife,
        command: str) -> None:
    dovecot.load(user, [plain(subject) for subject in ("b", "a", "Re: b")])
    client = proxy.connect("INBOX")
    direct.select()
    expected = direct.ok(command).untagged[-1].raw
    assert client.ok(command).untagged[-1].raw == expected
    tap.clear()
    assert client.ok(command).untagged[-1].values[1:] == direct.ok(command).untagged[-1].values[1:]
    assert commands(tap) == [command]


def test_a_search_that_needs_no_content_is_relayed(client: Client, tap: Tap) -> None:
    assert client.search("UNSEEN 2:*") == [2, 3, 4, 5]
    assert commands(tap) == ["SEARCH UNSEEN 2:*"]


def test_a_server_without_esearch(tmp_path: Path, mail: Mail, mixed: list[bytes]) -> None:
    with Dovecot("imap_capability = IMAP4rev1") as server, Tap(server.port) as tap, \
            Paperknife(tmp_path, tap.port) as proxy:
        server.load(BOB, mixed)
        proxy.add_reader(BOB, mail)
        client = proxy.connect("INBOX")
        assert client.search("2:* BODY", Literal(b"walrus", wait=True), uid=True) == [2, 5]
        assert b"RETURN" not in tap.sent


def test_an_empty_mailbox(proxy: Paperknife) -> None:
    client = proxy.connect("INBOX")
    assert client.search("OR $ BODY a") == []
    assert client.ok("SORT RETURN (SAVE COUNT) (DATE) UTF-8 ALL").one("ESEARCH").values[1:] == [
        "COUNT", 0]
    assert client.ok("THREAD REFERENCES UTF-8 $").one("THREAD").values == []


def test_status_keywords(dovecot: Dovecot, user: str, mail: Mail, client: Client,
                         tap: Tap) -> None:
    dovecot.load(user, [mail.protect(plain(), to=[CAROL])])
    client.ok("NOOP")
    client.fetch("1:*", "RFC822.SIZE")
    flags = {number: items["FLAGS"] for number, items in client.fetch("1:*", "FLAGS").items()}
    keywords = {flag for each in flags.values() for flag in each if not flag.startswith("\\")}
    assert len(keywords) >= 3
    for keyword in keywords:
        having = [number for number in flags if keyword in flags[number]]
        assert client.search("KEYWORD", keyword.upper()) == having
        assert client.search("FROM alice UNKEYWORD", keyword) == sorted(set(flags) - set(having))
        assert keyword.upper().encode() not in tap.sent.upper()


@pytest.mark.parametrize("by_uid", [False, True])
def test_numbers_hold_while_another_client_expunges(client: Client, direct: Client,
                                                    by_uid: bool) -> None:
    direct.select()
    direct.ok("STORE 1 +FLAGS (\\Deleted)")
    direct.ok("EXPUNGE")
    result = client.ok("UID SEARCH" if by_uid else "SEARCH", "OR (3 BODY narwhal) (5 BODY walrus)")
    assert result.one("SEARCH").values == [3, 5]
    assert by_uid or not result.all("EXPUNGE")


def test_pipelined_searches_answer_in_order(client: Client) -> None:
    results = client.pipeline("SEARCH BODY narwhal", "SEARCH 4", "STORE 5 +FLAGS.SILENT (\\Seen)",
                              "SEARCH SEEN BODY walrus", "SEARCH RETURN (SAVE) SUBJECT zebra",
                              "SEARCH $")
    assert [found.values for result in results for found in result.all("SEARCH")] == [
        [3], [4], [5], [1, 2]]


def test_a_locked_key_is_not_passed_over_in_silence(
        dovecot: Dovecot, user: str, mail: Mail, paperknife: Paperknife) -> None:
    home = mail.new_gnupg()
    (home.home / "gpg-agent.conf").write_text("pinentry-program /bin/false\ns2k-count 65536\n")
    home.generate("locked@example.org", passphrase="secret")
    home.stop_agent()
    mail.gpg.import_keys(home.certificate("locked@example.org"))
    dovecot.load(user, [mail.protect(plain(), to=["locked@example.org"]), plain()])
    paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home, replace_messages="no")
    client = paperknife.connect("INBOX")
    result = client.command("SEARCH RETURN (SAVE ALL) BODY ink")
    assert (result.status, result.code) == ("NO", "UNAVAILABLE")
    assert result.one("ESEARCH").values[1:] == ["ALL", 2]
    assert client.search("$") == []


def test_refusals_name_their_cause(client: Client) -> None:
    for program, cause in ((["(" * 200_000 + "ALL" + ")" * 200_000], "deeper than 1000"),
                           (["NOT " * 200_000 + "BODY a"], "deeper than 1000"),
                           (["BODY a " * 5000 + "ALL"], "more than 4096 keys"),
                           (["BODY", Literal(b"\xe9")], "CHARSET"),
                           (["CHARSET Shift_JIS BODY", Literal(b"\x93")], "charset")):
        result = client.command("SEARCH", *program)
        assert result.status == "BAD" and cause in result.text
    assert client.search("OR " * 900 + "SUBJECT absent " * 900 + "BODY narwhal") == [3]
