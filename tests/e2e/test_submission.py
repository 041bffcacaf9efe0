"""The submission session, against Dovecot's submission service and a scripted server."""

import re
import signal
import threading

import pytest

import mimegen
from harness.dovecot import PASSWORD
from harness.mail import ALICE, BOB, CAROL, field, plain
from harness.smtp import ScriptedSmtp, SmtpClient
from harness.system import HOST, PATIENCE, is_listening, run, wait_until

DOTS = ".leading\n..two\n.\nafter the lone dot\n"
MARKER = "periwinkle-marker"


def letter(body="Hello.\n", **fields):
    return plain(body=body, sender=BOB, **{"to": ALICE, **fields})


def body_of(message):
    return message.partition(b"\r\n\r\n")[2]


@pytest.fixture
def relay(paperknife, dovecot, user):
    """In front of Dovecot, for a user with no keys: mail passes as it is."""
    paperknife.add_user(user)
    paperknife.add_submission(dovecot.smtp_port)
    paperknife.smtp["ca_file"] = dovecot.authority.certificate
    return paperknife


@pytest.fixture
def server(relay):
    """Takes Dovecot's place behind `relay`."""
    with ScriptedSmtp() as scripted:
        relay.add_submission(scripted.port)
        yield scripted


@pytest.fixture
def connect(relay):
    clients = []

    def connect(login=True):
        if relay.process is None:
            relay.start()
        clients.append(client := SmtpClient(relay.smtp_port))
        return client.login(relay.user, PASSWORD) if login else client

    yield connect
    for client in clients:
        client.close()


@pytest.fixture
def encrypting(relay, mail, user):
    """The user can encrypt to Alice and Carol, so that a Bcc to Carol is a second copy."""
    relay.add_reader(user, mail, smime=False)
    relay.run("keys", "import", relay.file(mail.gpg.certificate(CAROL)))


def test_msmtp_sends_through_starttls(relay, user, deliveries):
    relay.start()
    run("msmtp", "--file=/dev/null", f"--host={HOST}", f"--port={relay.smtp_port}", "--tls=on",
        f"--tls-trust-file={relay.state_dir}/tls-certificate.pem", "--auth=on", f"--user={user}",
        f"--passwordeval=echo {PASSWORD}", f"--from={BOB}", ALICE, CAROL, stdin=letter(DOTS))
    (delivery,) = deliveries
    assert (delivery.sender, delivery.recipients) == (BOB, [ALICE, CAROL])
    assert body_of(delivery.message) == body_of(letter(DOTS))


def test_mutt_sends_through_implicit_tls(relay, user, deliveries):
    relay.smtp["listen"] = f"smtps://{HOST}:{relay.smtp_port}"
    relay.start()
    settings = relay.file(f"""
        set smtp_url = "smtps://{user}@localhost:{relay.smtp_port}"
        set smtp_pass = "{PASSWORD}" smtp_authenticators = plain from = "{BOB}" copy = no
        set ssl_ca_certificates_file = "{relay.state_dir}/tls-certificate.pem"
        set certificate_file = "{relay.state_dir}/tls-certificate.pem"
        """.encode())
    run("mutt", "-n", "-F", settings, "-s", "From mutt", ALICE, stdin=b"Hello.\n",
        env=relay.environment)
    (delivery,) = deliveries
    assert delivery.recipients == [ALICE] and field(delivery.message, "Subject") == b"From mutt"


def test_nothing_is_relayed_without_a_login(connect, server):
    client = connect(login=False)
    client.expect(503, "AUTH PLAIN")
    client.expect(250, "EHLO client.example")
    client.expect(504, "AUTH CRAM-MD5")
    client.expect(501, "AUTH PLAIN !!!")
    client.expect(334, "AUTH LOGIN")
    client.expect(501, "*")
    for line in (f"MAIL FROM:<{BOB}>", f"RCPT TO:<{ALICE}>", "DATA", f"VRFY {ALICE}"):
        client.expect(530, line)
    assert server.commands == []


def test_a_server_that_checks_no_password_opens_no_session(connect, server, user):
    server.answers["EHLO"] = "250 scripted"
    client = connect(login=False)
    assert client.try_login(user, "anything").startswith("454")
    client.expect(530, f"MAIL FROM:<{BOB}>")


def test_a_long_token_waits_for_the_challenge(connect, server, user):
    server.answers["EHLO"] = "250-scripted\r\n250 AUTH=XOAUTH2"
    server.answers["AUTH"] = lambda line: "334 " if line == "AUTH XOAUTH2" else "235 OK"
    response = f"user={user}\1auth=Bearer {'t' * 3000}\1\1".encode()
    assert connect(login=False).authenticate("XOAUTH2", response, initial=True).startswith("235")
    assert server.commands[1] == "AUTH XOAUTH2" and len(server.commands[2]) > 4000


def test_pipelined_transactions_get_the_servers_refusals(connect, deliveries):
    client = connect()
    transaction = (f"MAIL FROM:<{BOB}> SIZE=300 BODY=8BITMIME AUTH=<>\r\n"
                   f"RCPT TO:<nobody@refused.example>\r\nRCPT TO:<{ALICE}>\r\nDATA\r\n").encode()
    abandoned = f"MAIL FROM:<{BOB}>\r\nRCPT TO:<{CAROL}>\r\nRSET\r\n".encode()
    client.write(abandoned + (transaction + letter() + b".\r\n") * 2 + b"QUIT\r\n")
    replies = list(iter(client.read, ""))
    assert [reply[:3] for reply in replies] == (
        ["250"] * 3 + ["250", "550", "250", "354", "250"] * 2 + ["221"])
    assert "No such recipient" in replies[4]
    assert [delivery.recipients for delivery in deliveries] == [[ALICE], [ALICE]]


def test_commands_out_of_order_or_malformed_do_not_reach_the_server(connect, server):
    client = connect()
    for code, line in [(503, f"RCPT TO:<{ALICE}>"), (503, "DATA"), (503, "AUTH PLAIN"),
                       (503, "STARTTLS"), (501, f"MAIL FROM:{BOB}"), (500, "XCLIENT ADDR=::1"),
                       (500, f"MAIL FROM:<{BOB}>\rRSET"), (553, "MAIL FROM:<böb@example.org>"),
                       (552, f"MAIL FROM:<{BOB}> SIZE=999999999999"),
                       (555, f"MAIL FROM:<{BOB}> BODY=BINARYMIME"),
                       (250, "MAIL FROM:<> BODY=8BITMIME SMTPUTF8 SIZE=1"),
                       (503, f"MAIL FROM:<{BOB}>"), (501, "RCPT TO:<>"), (554, "DATA")]:
        client.expect(code, line)
    assert server.commands[2:] == ["MAIL FROM:<>"]


@pytest.mark.parametrize("noise, last", [(b"WHAT\r\n" * 100, "421"), (b"x" * 100_000, "500"),
                                         (b"BDAT 6\r\nNOOP\r\n", "502")],
                         ids=lambda value: value[:4])
def test_a_stream_that_cannot_be_followed_ends_the_session(connect, noise, last):
    client = connect(login=False)
    client.write(noise)
    assert list(iter(client.read, ""))[-1].startswith(last)


def test_a_bare_line_end_cannot_end_the_message(connect, server):
    client = connect()
    client.begin(BOB, ALICE)
    client.write(letter() + b"a\n.\r\nb\r\n.\nc\r.\rRSET\r\n.\r\n")
    assert client.read().startswith("250")
    (message,) = server.messages
    assert body_of(message) == b"Hello.\r\na\r\n..\r\nb\r\n..\r\nc\r\n..\r\nRSET\r\n"


def test_without_keys_any_body_passes_byte_for_byte(connect, server):
    server.answers["EHLO"] = "250-scripted\r\n250-8BITMIME\r\n250-SMTPUTF8\r\n250 AUTH PLAIN"
    client = connect()
    for seed in range(60):
        message = re.sub(rb"\r\n|\r|\n", b"\r\n", mimegen.message(seed, seed % 2 == 1)) + b"\r\n"
        assert client.submit(message, BOB, CAROL).startswith("250")
        assert body_of(server.messages.pop().replace(b"\n..", b"\n.")) == body_of(message), seed


def test_a_large_message_arrives_whole(connect, server):
    message = letter("".join(f"line {number:070}\n" for number in range(100_000)))
    assert connect().submit(message, BOB, ALICE) == "250 Queued as 1\r\n"
    assert server.messages == [message]


def test_a_message_past_either_size_limit_is_refused(connect, server):
    server.answers["EHLO"] = "250-scripted\r\n250-SIZE 1000\r\n250 AUTH PLAIN"
    client = connect()
    assert client.submit(letter("word\n" * 200), BOB, ALICE).startswith("552")
    client.begin(BOB, ALICE)
    for _ in range(129):
        client.write((b"x" * 1022 + b"\r\n") * 1024)
    client.expect(552, ".")
    assert client.submit(letter(), BOB, ALICE).startswith("250")
    assert len(server.messages) == 1


@pytest.mark.parametrize("verb, answer", [("DATA", "451 4.3.0 Later"),
                                          (".", "554-5.7.1 Spam\r\n554 5.7.1 Really")])
def test_a_refused_message_gets_the_servers_words(connect, server, verb, answer):
    good, server.answers[verb] = server.answers[verb], answer
    client = connect()
    assert client.submit(letter(), BOB, ALICE) == answer + "\r\n"
    server.answers[verb] = good
    assert client.submit(letter(), BOB, ALICE).startswith("250")
    assert "RSET" in server.commands


@pytest.mark.parametrize("verb, answer", [("DATA", "250 Done"), ("DATA", "354 Go\r\n250 Done"),
                                          ("DATA", None), (".", None), (".", "421 Leaving"),
                                          (".", "354 More"), (".", "nonsense")])
def test_a_server_that_breaks_down_never_earns_a_250(connect, server, verb, answer):
    server.answers[verb] = answer
    client = connect()
    assert client.submit(letter(), BOB, ALICE).startswith("421")
    assert client.read() == ""


def test_a_stalled_server_times_out(relay, connect, server):
    release = threading.Event()
    server.answers["MAIL"] = lambda _: release.wait(PATIENCE) and None
    relay.settings["upstream_timeout"] = 2
    assert "timed out" in connect().expect(421, f"MAIL FROM:<{BOB}>")
    release.set()


def test_a_client_that_leaves_midway_sends_nothing(relay, connect, server):
    client = connect()
    client.begin(BOB, ALICE)
    client.write(letter())
    client.close()
    wait_until(lambda: "QUIT" in server.commands, "the proxy to leave too")
    assert "DATA" not in server.commands


def test_each_copy_has_its_own_transaction(encrypting, connect, deliveries):
    assert connect().submit(letter(MARKER + "\n"), BOB, CAROL, ALICE).startswith("250")
    assert [delivery.recipients for delivery in deliveries] == [[ALICE], [CAROL]]
    assert not any(MARKER.encode() in delivery.message for delivery in deliveries)


@pytest.mark.parametrize("second", ["452 Full", None])
def test_a_message_that_reached_only_some_names_the_others(encrypting, connect, server, second):
    server.answers["."] = lambda _: "250 OK" if len(server.messages) == 1 else second
    reply = connect().submit(letter(), BOB, ALICE, CAROL)
    assert reply.startswith("554") and CAROL in reply and ALICE not in reply


def test_sigterm_lets_a_submission_finish(relay, connect, deliveries):
    client = connect()
    client.begin(BOB, ALICE)
    relay.process.terminate()
    wait_until(lambda: not is_listening(relay.smtp_port), "the listener to close")
    client.write_message(letter())
    assert [reply[:3] for reply in iter(client.read, "")] == ["250", "421"]
    assert len(deliveries) == 1 and relay.process.wait(PATIENCE) == 0


def test_a_second_sigterm_does_not_wait(relay, connect, server):
    client = connect()
    client.begin(BOB, ALICE)
    relay.process.terminate()
    relay.wait_for_log("stopping")
    relay.process.terminate()
    assert client.read().startswith("421")
    assert relay.process.wait(PATIENCE) == 0 and server.messages == []


def test_a_stop_before_the_servers_verdict_says_that_it_may_have_gone(relay, connect, server):
    released = threading.Event()
    server.answers["."] = lambda _: released.wait(PATIENCE) and None
    client = connect()
    client.begin(BOB, ALICE)
    client.write_message(letter())
    wait_until(lambda: server.messages, "the message to reach the server")
    relay.process.terminate()
    relay.wait_for_log("stopping")
    relay.process.terminate()
    reply = client.read()
    released.set()
    assert reply.startswith("421") and "may or may not have been sent" in reply


@pytest.mark.parametrize("moment", ["RCPT", "upload", "DATA", "."])
def test_sigkill_leaves_no_false_250_and_no_cleartext(encrypting, relay, connect, server, moment):
    message = letter(MARKER + "\n", subject=MARKER)
    client = connect()
    answers, process = dict(server.answers), relay.process
    server.answers[moment] = lambda _: process.kill()
    client.write(f"MAIL FROM:<{BOB}>\r\nRCPT TO:<{ALICE}>\r\nDATA\r\n".encode() + message)
    if moment == "upload":
        while not client.read().startswith("354"):
            pass
        process.kill()
    elif moment != "RCPT":
        client.write(b".\r\n")
    assert "Queued" not in "".join(iter(client.read, ""))
    assert len(server.messages) == (moment == ".")

    server.answers = answers
    relay.restart(signal.SIGKILL)
    assert connect().submit(message, BOB, ALICE).startswith("250")
    assert MARKER.encode() not in b"".join([*server.messages, relay.state_bytes(),
                                            relay.log.encode()])
