"""Logging in, with the upstream's credentials and with device passwords, for IMAP and SMTP."""

import re
import socket
import threading

import pytest

from harness.dovecot import PASSWORD
from harness.meddler import Hangup
from harness.system import HOST, REPOSITORY


def add_device(proxy, label):
    return proxy.run("device", "add", "--user", proxy.user, label).stdout.decode().strip()


def test_every_mechanism_reaches_the_server(service, user):
    name, secret = user.encode(), PASSWORD.encode()
    exchanges = {
        "PLAIN": [b"%s\0%s\0%s" % (name, name.upper(), secret)],
        "LOGIN": [name, secret],
        "XOAUTH2": [b"user=%s\1auth=Bearer %s\1\1" % (name, secret)],
        "OAUTHBEARER": [b"n,a=%s,\1auth=Bearer %s\1\1" % (name, secret)],
    }
    for mechanism, answers in exchanges.items():
        for initial in (False, True):
            outcome = service.authenticate(service.open(), mechanism, *answers, initial=initial)
            assert outcome[0] == "ok", (mechanism, outcome)


def test_unknown_user_and_wrong_password_look_alike(service, user):
    client = service.open()
    wrong = service.try_login(user, "not-the-password", client)
    assert wrong[0] == "failed"
    assert service.try_login("not-a-user@example.org", PASSWORD, client) == wrong
    assert service.try_login(client=client)[0] == "ok"

    log = service.proxy.log
    assert not any(secret in log for secret in (PASSWORD, "not-the-password", "not-a-user"))
    shipped = re.search(r"^failregex = (.*)$", (REPOSITORY / "packaging/fail2ban.conf").read_text(),
                        re.M)[1]
    assert re.findall(shipped.replace("<ADDR>", r"(\S+)"), log, re.M) == ["127.0.0.1"] * 2


def test_a_wrong_token_and_another_identity_are_refused(service, user):
    service.proxy.add_user("other@example.org")
    client = service.open()
    assert service.authenticate(client, "OAUTHBEARER",
                                f"n,a={user},\1auth=Bearer wrong\1\1".encode())[0] == "failed"
    assert service.authenticate(client, "PLAIN",
                                f"other@example.org\0{user}\0{PASSWORD}".encode())[0] == "failed"


@pytest.mark.parametrize("source", ["stored", "password_command", "token_command"])
def test_a_device_password_logs_in_with_the_proxys_secret(service, dovecot, user, source):
    proxy = service.proxy
    if source == "stored":
        proxy.run("user", "password", user, "--password-file", proxy.file(PASSWORD.encode()))
    else:
        proxy.users[user][source] = f"cat {proxy.file(PASSWORD.encode() + bytes([13, 10, 120]))}"
    device = add_device(proxy, "phone")
    service.assert_alive(service.connect(password=device))
    method = "XOAUTH2" if source == "token_command" else "PLAIN"
    assert f"user=<{user}>, method={method}" in dovecot.wait_for_login(user)
    for secret in (device, PASSWORD):
        assert secret not in proxy.log and secret.encode() not in proxy.state_bytes()


def test_a_missing_or_stale_upstream_secret_is_not_the_devices_fault(service, user):
    proxy = service.proxy
    device = add_device(proxy, "phone")
    client = service.open()
    cases = [(None, "no password for the mail server"), ("exit 3", "exit status 3"),
             ("true", "first line"), ("echo stale", "needs updating")]
    for reloads, (command, explanation) in enumerate(cases, 1):
        proxy.users[user]["password_command"] = command
        proxy.reload()
        proxy.wait_for_log("reloaded", reloads)
        assert service.try_login(user, device, client)[0] == "unavailable"
        assert explanation in proxy.log
    assert "login failed" not in proxy.log


def test_revoking_a_device_ends_its_sessions_and_no_others(service, user):
    proxy = service.proxy
    proxy.users[user]["password_command"] = f"echo {PASSWORD}"
    proxy.start()
    phone, laptop = add_device(proxy, "phone"), add_device(proxy, "laptop")
    lost, kept = service.connect(password=phone), service.connect(password=laptop)
    proxy.run("device", "remove", "phone")
    assert "revoked" in service.farewell(lost)
    service.assert_alive(kept)
    assert service.try_login(user, phone)[0] == "failed"


def test_the_server_hears_the_configured_name(service, dovecot, user):
    known_as = dovecot.new_user()
    service.proxy.users[user]["upstream_user"] = known_as
    service.connect(user.upper())
    assert dovecot.wait_for_login(known_as)
    assert f"user=<{user}>" not in dovecot.log


def test_check_tries_the_proxys_token(service, user):
    proxy = service.proxy
    proxy.users[user].update(token_command=f"echo {PASSWORD}", token_mechanism="oauthbearer")
    assert b"accepts the login" in proxy.run("check").stdout
    proxy.users[user]["token_command"] = "echo stale"
    failures = proxy.run("check", check=False).stderr.decode()
    assert re.search(f"{service.name}://.*refused.*the token", failures), failures


def test_check_logs_in_without_sasl_and_waits_before_a_literal(paperknife, user):
    heard = []

    def converse(listener):
        with listener.accept()[0] as peer, peer.makefile("rb") as lines:
            for reply in (b"* OK", b"* CAPABILITY IMAP4rev1\r\np1 OK", b"+ Go on",
                          b"p2 OK [CAPABILITY IMAP4rev1]"):
                peer.sendall(reply + b"\r\n")
                heard.append(lines.readline())

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=converse, args=(listener,), daemon=True).start()
        paperknife.add_user(user, password_command="echo pä",
                            imap_upstream=f"imap://{HOST}:{listener.getsockname()[1]}")
        assert b"accepts the login" in paperknife.run("check").stdout
    assert heard[1:3] == [f'p2 LOGIN "{user}" {{3}}\r\n'.encode(), "pä\r\n".encode()]


LOGIN_RESULT = rb"\A(\w+) OK .*Logged in"


@pytest.mark.parametrize("pattern, replacement, code, cause", [
    (LOGIN_RESULT, rb"\1 NO [AUTHENTICATIONFAILED] Wrong", "AUTHENTICATIONFAILED", "Wrong"),
    (LOGIN_RESULT, rb"\1 BAD Wrong", "AUTHENTICATIONFAILED", "Wrong"),
    (LOGIN_RESULT, rb"\1 NO [LIMIT] Too many", "UNAVAILABLE", "Too many"),
    (LOGIN_RESULT, rb"\1 OK [CAPABILITY IMAP4] In", "UNAVAILABLE", "IMAP4rev1"),
    (LOGIN_RESULT, rb"* BYE Under repair", "UNAVAILABLE", "Under repair"),
    (LOGIN_RESULT, rb"* OK Wait\r\n" * 1001, "UNAVAILABLE", "no end of responses"),
    (rb"\A\* OK .*ready.", rb"220 mail.example ESMTP", "UNAVAILABLE", "does not speak IMAP"),
], ids=["no", "bad", "limit", "imap4", "bye", "endless", "smtp"])
def test_check_and_serve_judge_a_server_alike(paperknife, user, meddler, pattern, replacement, code,
                                              cause):
    def edit(unit):
        unit = re.sub(pattern, replacement, unit)
        if unit.startswith(b"* BYE"):
            raise Hangup(unit)
        return unit

    meddler.response = edit
    paperknife.add_user(user, password_command=f"echo {PASSWORD}")
    failures = paperknife.run("check", check=False).stderr.decode()
    assert cause in failures
    assert ("check the name and the password" in failures) == (code == "AUTHENTICATIONFAILED")
    result = paperknife.client().command("LOGIN", user, PASSWORD)
    assert (result.status, result.code) == ("NO", code)
    assert (cause in result.text) == (code == "UNAVAILABLE")
