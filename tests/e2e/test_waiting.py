"""Clients that wait, clients that leave, and work that is done off the loop."""

import random
import socket
import threading

import pytest

from harness.imap import Literal
from harness.mail import base64_lines, multipart, part, plain, with_body
from harness.system import wait_until


@pytest.fixture(scope="module")
def secret(mail):
    return mail.protect(plain())


class Hold:
    """An edit that holds the server's responses back from the first that has `text`."""

    def __init__(self, text):
        self.text, self.reached, self.lifted = text, threading.Event(), threading.Event()

    def __call__(self, unit):
        if self.text in unit:
            self.reached.set()
            self.lifted.wait(60)
        return unit


@pytest.fixture
def hold(dovecot, user, proxy, meddler, secret):
    """The first download of a message does not arrive until the hold is lifted."""
    dovecot.load(user, [secret])
    proxy.settings["log_level"] = "debug"
    meddler.response = edit = Hold(b"BODY[] {")
    yield edit
    edit.lifted.set()


def test_a_waiting_client_is_told_that_work_goes_on(proxy, hold):
    """One waits for a task and one for a relayed command, side by side."""
    hold.text = b" FETCH ("
    clients = [proxy.connect("INBOX") for _ in range(3)]
    tags = [clients[0].send("UID SORT (SUBJECT) UTF-8 ALL"), clients[1].send("FETCH 1 FLAGS")]
    for client in clients[:2]:
        client.socket.settimeout(15)
        response = client.read()
        assert (response.tag, response.kind, response.code) == ("*", "OK", "")
    hold.lifted.set()
    assert [client.result(tag).status for client, tag in zip(clients, tags)] == ["OK", "OK"]
    assert clients[2].ok("NOOP").untagged == []


@pytest.mark.parametrize("behind", [b"", b"a NOOP\r\n" * 300, b"a APPEND INBOX {9}\r\n"],
                         ids=["nothing", "a full pipeline", "a literal"])
def test_a_client_that_has_closed_is_noticed_while_nothing_moves(proxy, hold, behind):
    client = proxy.connect("INBOX")
    client.send("UID SORT (SUBJECT) UTF-8 ALL")
    client.write(behind)
    assert hold.reached.wait(30)
    client.close()
    proxy.wait_for_log("selected -> ended")
    assert not hold.lifted.is_set() and "SORT: running -> finished" not in proxy.log


def test_a_client_that_has_only_finished_sending_gets_its_answers(proxy, hold):
    client = proxy.connect("INBOX")
    tags = [client.send("UID SORT (SUBJECT) UTF-8 ALL"), client.send("FETCH 1 ENVELOPE")]
    client.socket.shutdown(socket.SHUT_WR)
    assert [client.read().kind for _ in range(2)] == ["OK", "OK"]
    hold.lifted.set()
    assert client.result(tags[0]).one("SORT").values == [1]
    assert client.result(tags[1]).one("FETCH").items["ENVELOPE"][1] == b"Contract signed"
    with pytest.raises(EOFError):
        client.read()


def test_a_client_that_finishes_and_then_closes_is_noticed(proxy, hold):
    client = proxy.connect("INBOX")
    client.send("FETCH 1 ENVELOPE")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read().kind == "OK"
    client.close()
    proxy.wait_for_log("selected -> ended")


@pytest.fixture(scope="module")
def large(mail):
    """Its parts are too large to decode on the loop."""
    data = random.Random(1).randbytes(3 << 20)
    return mail.protect(with_body(plain(), multipart(
        "multipart/mixed",
        part("application/octet-stream", base64_lines(data), "Content-Transfer-Encoding: base64"),
        part("text/plain; charset=utf-8", "caf=C3=A9 soft=\nbreak\n" * 50_000,
             "Content-Transfer-Encoding: quoted-printable"),
        part("text/plain", "a\0b\n" * 200_000))), signer=None)


def test_large_parts_are_decoded_as_dovecot_decodes_them(dovecot, user, proxy, direct, mail, large):
    odd = mail.protect(with_body(plain(), part("application/x-odd", "text\n" * 200_000,
                                               "Content-Transfer-Encoding: x-odd")))
    stored = [large, plain(), large, odd]
    dovecot.load(user, stored)
    client = proxy.connect("INBOX")
    view = client.fetch(1, "BINARY.PEEK[3]")[1]["BINARY[3]"]
    assert view.count(b"\0") == 200_000
    dovecot.load(user, map(proxy.render, stored), "views")
    direct.select("views")
    for items in ["(BINARY.SIZE[1] BINARY.PEEK[2] BODY.PEEK[2.MIME] BINARY.PEEK[1] BINARY.SIZE[2])",
                  "(BINARY.PEEK[1]<70001.2000000> BINARY.PEEK[2]<500000.10> BODY.PEEK[3])"]:
        got, expected = client.ok("FETCH 1:3", items), direct.ok("FETCH 1:3", items)
        assert [(fetch.number, fetch.items) for fetch in got.all("FETCH")] == [
            (fetch.number, fetch.items) for fetch in expected.all("FETCH")]
    for each in (direct, client):
        assert each.command("FETCH 4 BINARY.PEEK[1]").code == "UNKNOWN-CTE"
    assert client.fetch(3, "BINARY.SIZE[1]")[3]["BINARY.SIZE[1]"] == 3 << 20


@pytest.mark.parametrize("command", ["FETCH 1 (%s)" % " ".join(["BINARY.SIZE[1]"] * 20),
                                     "THREAD REFERENCES UTF-8 ALL"], ids=["binary", "thread"])
def test_a_session_may_end_while_a_thread_works_for_it(dovecot, user, proxy, large, command):
    """The sanitizers judge what becomes of the memory."""
    references = " ".join(f"<{number}@example.org>" for number in range(1000))
    proxy.settings["log_level"] = "debug"
    dovecot.load(user, [large] + [plain(references=references)] * 100)
    expected = proxy.connect("INBOX").ok(command).untagged[0].raw
    for _ in range(10):
        client = proxy.connect("INBOX")
        client.write(f"a CAPABILITY\r\nb {command}\r\n".encode())
        # Closing with input unread resets the connection at once.
        client.socket.recv(1, socket.MSG_PEEK)
        client.close()
    wait_until(lambda: proxy.log.count("selected -> ended") == 10, "the sessions to end")
    assert proxy.connect("INBOX").ok(command).untagged[0].raw == expected


def test_large_messages_are_appended_whole_and_in_order(proxy, direct):
    messages = [plain(body="%d\n" % number * 1_000_000) for number in range(3)]
    proxy.connect().ok("APPEND INBOX", *map(Literal, messages))
    direct.select()
    assert [direct.message(number) for number in (1, 2, 3)] == messages
