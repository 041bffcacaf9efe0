"""The rules for listeners and servers that are not on a loopback address.

No test may listen on a real network. So test_in_a_network_namespace runs the others in a
namespace whose only interface is its own loopback device, which also carries ELSEWHERE.
"""

import base64
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import namespace
from harness.dovecot import PASSWORD, Dovecot
from harness.providers import Provider
from harness.smtp import ScriptedSmtp
from harness.system import HOST, reserve_port, run

ELSEWHERE = "192.0.2.1"  # RFC 5737


def test_in_a_network_namespace(tmp_path):
    namespace.run_inside(f"{__file__}::TestInside", tmp_path, address=f"{ELSEWHERE}/32")


class TestInside:
    __test__ = namespace.IS_INSIDE

    @pytest.fixture(scope="class")
    def remote(self, sink):
        """A Dovecot at ELSEWHERE, whose certificate does not name that address."""
        with Dovecot(f"listen = {HOST}, {ELSEWHERE}", relay_port=sink.port) as server:
            yield server

    @pytest.fixture
    def public(self, service):
        service.section["listen"] = service.url(service.port, host="0.0.0.0")
        return service

    @pytest.fixture
    def device(self, service, user):
        proxy = service.proxy
        proxy.run("user", "password", user, "--password-file", proxy.file(PASSWORD.encode()))
        return proxy.run("device", "add", "--user", user, "phone").stdout.decode().strip()

    @staticmethod
    def secured(service):
        client = service.open()
        client.starttls(service.kept_certificate())
        return client

    def test_no_login_without_tls(self, public, dovecot, user, device):
        client = public.open()
        assert public.try_login(password=device, client=client)[0] == "other"
        if public.name == "imap":
            assert client.command("LOGIN", user, device).code == "PRIVACYREQUIRED"
            offered = client.capabilities()
            assert "LOGINDISABLED" in offered and "AUTH=PLAIN" not in offered
        else:
            assert "AUTH" not in client.expect(250, "EHLO client.example")
        assert f"user=<{user}>" not in dovecot.log
        client.starttls(public.kept_certificate())
        assert public.try_login(password=device, client=client)[0] == "ok"

    def test_only_the_users_own_device_password_opens(self, public, dovecot, user, device):
        other = dovecot.new_user()
        public.proxy.add_user(other, password_command=f"echo {PASSWORD}")
        token = f"user={user}\1auth=Bearer {PASSWORD}\1\1".encode()
        with ThreadPoolExecutor() as pool:
            attempts = [pool.submit(public.try_login, client=self.secured(public)),
                        pool.submit(public.try_login, other, device, self.secured(public)),
                        pool.submit(public.authenticate, self.secured(public), "XOAUTH2", token)]
        ((outcome, text),) = {attempt.result() for attempt in attempts}
        assert outcome == "failed" and "device password" in text
        assert user not in dovecot.log and other not in dovecot.log
        assert public.proxy.log.count(f"login failed: address={HOST} ") == 3

    def test_opting_out_lasts_until_it_is_withdrawn(self, public, device):
        public.proxy.settings["allow_upstream_password"] = "yes"
        assert public.try_login()[0] == "other"
        by_password, by_device = self.secured(public), self.secured(public)
        assert public.try_login(client=by_password)[0] == "ok"
        assert public.try_login(password=device, client=by_device)[0] == "ok"
        public.proxy.settings["allow_upstream_password"] = "no"
        public.proxy.reload()
        assert "device password" in public.farewell(by_password)
        public.assert_alive(by_device)

    def test_a_second_connection_does_not_escape_the_wait(self, public, user):
        public.proxy.settings["allow_upstream_password"] = "yes"
        first, second = self.secured(public), self.secured(public)
        if public.name == "smtp":
            first.expect(250, "EHLO client.example")
        guess = base64.b64encode(f"\0{user}\0wrong".encode())
        first.write({"imap": b"a AUTHENTICATE", "smtp": b"AUTH"}[public.name]
                    + b" PLAIN %s\r\n" % guess)
        public.proxy.wait_for_log("login failed")
        assert public.try_login(client=second)[0] == "ok"
        first.socket.setblocking(False)
        assert b"Authentication failed" in first.socket.recv(1000)

    def test_only_a_proven_client_hears_the_servers_reason(self, public, dovecot):
        public.proxy.settings["allow_upstream_password"] = "yes"
        with Provider(dovecot) as server:
            public.section["upstream"] = public.url(
                server.port if public.name == "imap" else server.smtp_port)
            assert public.try_login(client=self.secured(public))[0] == "ok"
            server.refuse_login = lambda login: {
                "imap": "NO [ALERT]", "smtp": "535"}[login.service] + " Too many connections"
            outcome, text = public.try_login(client=self.secured(public))
            assert outcome == "unavailable" and "Too many connections" in text
            known = public.try_login(password="guess", client=self.secured(public))
            assert "login failed" not in public.proxy.log
            assert public.try_login("nobody", "guess", self.secured(public)) == known

    def test_a_loopback_listener_beside_it_keeps_its_own_rules(self, public):
        port = reserve_port()
        public.section["listen"] = [public.section["listen"], public.url(port)]
        assert public.try_login(client=public.open(port=port))[0] == "ok"
        assert public.try_login()[0] == "other"

    def test_a_remote_server_is_verified_though_it_would_take_a_plain_login(self, service, remote,
                                                                            user):
        port = remote.port if service.name == "imap" else remote.smtp_port
        service.section.update(upstream=service.url(port, host=ELSEWHERE), ca_file=None)
        outcome, text = service.try_login()
        assert outcome == "unavailable" and "certificate" in text
        assert user not in remote.log

    def test_a_remote_server_without_starttls_gets_no_login(self, service):
        with ScriptedSmtp(ELSEWHERE) as server:
            if service.name == "imap":
                server.answers[""] = "* OK [CAPABILITY IMAP4rev1 AUTH=PLAIN] Ready"
            service.section["upstream"] = service.url(server.port, host=ELSEWHERE)
            outcome, text = service.try_login()
        assert outcome == "unavailable" and "STARTTLS" in text
        assert all(command.startswith("EHLO") for command in server.commands)

    def test_the_addresses_of_a_host_are_tried_in_turn(self, service, tmp_path):
        """The resolver sorts ::1 first, and nothing listens there."""
        (tmp_path / "hosts").write_text(f"::1 mail.test\n{HOST} mail.test\n")
        run("mount", "--bind", tmp_path / "hosts", "/etc/hosts")
        service.section.update(upstream=service.url(service.upstream_port, host="mail.test"),
                               ca_file=None)
        assert [address[4][0] for address in socket.getaddrinfo(
            "mail.test", 0, type=socket.SOCK_STREAM)] == ["::1", HOST]
        assert service.try_login()[0] == "ok"
