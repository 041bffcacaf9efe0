"""The running server: its lock, reload, drain, status and limits."""

import base64
import json
import os
import resource
import signal
import socket
from pathlib import Path

import pytest

from harness.dovecot import PASSWORD
from harness.smtp import SmtpClient
from harness.system import HOST, PATIENCE, is_listening, reserve_port, wait_until


def test_a_second_serve_on_one_state_folder_is_refused(service):
    session = service.connect()
    second = service.proxy.run("serve", check=False)
    assert second.returncode == 1 and b"already running" in second.stderr
    service.assert_alive(session)
    service.proxy.restart(signal.SIGKILL)
    service.connect()


@pytest.mark.parametrize("first", [0, 2])
def test_serve_runs_with_standard_descriptors_closed(paperknife, user, first):
    paperknife.add_user(user)
    paperknife.start(preexec_fn=lambda: os.closerange(first, 3))
    paperknife.connect("INBOX")
    paperknife.stop()
    assert b"ready" not in paperknife.state_bytes()


def test_a_port_in_use_is_explained(paperknife, user):
    paperknife.add_user(user)
    with socket.create_server((HOST, 0)) as holder:
        paperknife.add_submission(reserve_port())
        paperknife.smtp["listen"] = f"smtp://{HOST}:{holder.getsockname()[1]}"
        done = paperknife.run("serve", check=False)
    assert done.returncode == 1
    assert paperknife.smtp["listen"].encode() in done.stderr and b"in use" in done.stderr


def test_status_reaches_a_server_in_a_deep_folder(service, user):
    proxy = service.proxy
    proxy.settings["state_dir"] = proxy.directory / ("deep" * 30)
    service.connect()
    service.connect()
    (entry,) = json.loads(proxy.run("status", "--json").stdout)["users"]
    assert entry["sessions"][service.name] == 2


def test_a_reload_adds_and_removes_users_and_listeners(service, dovecot, user):
    proxy, leaver, newcomer = service.proxy, dovecot.new_user(), dovecot.new_user()
    proxy.add_user(leaver)
    staying, leaving = service.connect(user), service.connect(leaver)
    del proxy.users[leaver]
    proxy.add_user(newcomer)
    port = reserve_port()
    service.section["listen"] = service.url(port)
    proxy.reload()
    assert "removed" in service.farewell(leaving)
    service.assert_alive(staying)
    service.open(port=port).login(newcomer, PASSWORD)
    assert not is_listening(service.port)


def test_a_bad_reload_changes_nothing(service):
    proxy = service.proxy
    session = service.connect()
    with socket.create_server((HOST, 0)) as holder:
        mistakes = [(proxy.settings, "workers", "many"),
                    (proxy.settings, "state_dir", proxy.directory / "elsewhere"),
                    (service.section, "ca_file", proxy.file(b"not a certificate")),
                    (service.section, "listen", service.url(holder.getsockname()[1]))]
        for count, (section, name, value) in enumerate(mistakes, 1):
            good, section[name] = section.get(name), value
            proxy.reload()
            proxy.wait_for_log("reload failed", count)
            section[name] = good
            service.assert_alive(session)
            service.connect()


def test_erasing_a_user_ends_their_sessions(service, user):
    service.proxy.add_user("other@example.org")
    session = service.connect()
    service.proxy.run("user", "remove", user, "--erase")
    assert "removed" in service.farewell(session)


def test_sigterm_says_goodbye(service):
    clients = [service.open(), service.connect()]
    service.proxy.process.terminate()
    for client in clients:
        service.farewell(client)
    assert service.proxy.process.wait(PATIENCE) == 0


def test_a_client_that_does_not_log_in_is_ended(service):
    service.proxy.settings["login_timeout"] = 1
    port = reserve_port()
    service.section["listen"] = [service.url(service.port), service.url(port, implicit_tls=True)]
    silent = service.open()
    with socket.create_connection((HOST, port), PATIENCE) as no_handshake:
        assert "login" in service.farewell(silent)
        assert no_handshake.recv(1) == b""


def test_connections_per_address_are_limited(service):
    service.proxy.settings["max_connections_per_address"] = 2
    first, second, third = (service.open() for _ in range(3))
    assert list(map(service.is_welcome, (first, second, third))) == [True, True, False]
    first.close()
    wait_until(lambda: service.is_welcome(service.open()), "the place to be free again")


def test_connections_per_user_are_limited(service, dovecot, user):
    other = dovecot.new_user()
    service.proxy.add_user(other)
    service.proxy.settings["max_connections_per_user"] = 1
    first = service.connect(user)
    outcome, text = service.try_login(user)
    assert outcome != "ok" and "Too many connections" in text
    service.connect(other)
    first.close()
    wait_until(lambda: service.try_login(user)[0] == "ok", "the place to be free again")


def test_running_out_of_descriptors_turns_clients_away_until_some_are_free(service):
    service.proxy.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    session = service.connect()
    crowd = [service.open() for _ in range(64)]
    assert service.is_welcome(crowd[0]) and not service.is_welcome(crowd[-1])
    assert service.try_login(client=crowd[0])[0] == "unavailable"
    service.assert_alive(session)
    service.proxy.run("status")
    for client in crowd:
        client.close()
    wait_until(lambda: service.is_welcome(service.open()), "descriptors to be free")
    wait_until(lambda: service.try_login()[0] == "ok", "a login")


def test_a_connection_waits_while_there_is_no_descriptor_at_all(paperknife, dovecot, user):
    paperknife.add_user(user)
    paperknife.add_submission(dovecot.smtp_port)
    pid = paperknife.start().process.pid
    paperknife.wait_for_log("ready")
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with socket.create_connection((HOST, paperknife.smtp_port), PATIENCE) as waiting:
        paperknife.wait_for_log("cannot accept")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert waiting.recv(3) == b"220"


@pytest.mark.parametrize("how", ["timeout", "terminate"])
def test_a_hanging_password_command_is_killed(paperknife, dovecot, user, how):
    started = paperknife.directory / "started"
    script = paperknife.file(f"echo $$ >{started}\nexec sleep 1000\n".encode())
    paperknife.add_user(user, password_command=f"exec sh {script}")
    paperknife.add_submission(dovecot.smtp_port)
    paperknife.settings["login_timeout"] = 2 if how == "timeout" else None
    device = paperknife.run("device", "add", "phone").stdout.strip()
    with SmtpClient(paperknife.start().smtp_port) as client:
        client.expect(250, "EHLO client.example")
        client.write(b"AUTH PLAIN %s\r\n" % base64.b64encode(b"\0%s\0%s" % (user.encode(), device)))
        pid = wait_until(lambda: started.exists() and started.read_text().strip(), "the command")
        if how == "terminate":
            paperknife.process.terminate()
        assert client.read().startswith("421")
    wait_until(lambda: not Path("/proc", pid).exists(), "the command to be gone")
