"""Signing in at the provider from the web page: to connect a mailbox, and as a proof."""

import re
import signal
from urllib.parse import urlsplit

import pytest

from harness import oidc
from harness.system import PATIENCE, is_listening, wait_until
from harness.web import AGAIN, WebProxy, new_password

pytestmark = pytest.mark.skipif(not oidc.is_installed(), reason=oidc.MISSING)

START = "Sign in at your mail provider"
OPEN = "Open your mail provider in a new tab"


@pytest.fixture(scope="module")
def dovecot(oauth_dovecot):
    return oauth_dovecot


@pytest.fixture(scope="module")
def site(tmp_path_factory, dovecot):
    with WebProxy(tmp_path_factory.mktemp("web"), dovecot.port) as proxy:
        proxy.add_submission(dovecot.smtp_port)
        proxy.settings["log_level"] = "debug"
        proxy.add_user("keeper@example.org", administrator="yes")
        yield proxy


def approve(provider, visitor, prompt, account, deny=False):
    """Does what the page says, and gives the page that follows."""
    by_code = "address" in prompt.form("Continue").inputs
    address = provider.approve(prompt.links[OPEN], account,
                               "" if by_code else prompt.element("code"), deny)
    return visitor.submit(prompt.form("Continue"), {"address": f" {address}\n"} if by_code else {})


@pytest.mark.parametrize("grant", ["device", "code"])
def test_a_sign_in_connects_the_mailbox(site, provider, user, grant):
    person = site.member(site.join(user, **provider.settings(grant)))
    prompt = person.fill("/mailbox", START)
    assert person.get(prompt.url).links[OPEN] == prompt.links[OPEN]
    page = approve(provider, person, prompt, user)
    assert page.path == "/" and "Reading and sending both work" in page.text
    site.connect("INBOX", user, person.add_device("phone").element("password"))
    seen = prompt.body + page.body + site.log.encode() + site.state_bytes()
    assert [secret for secret in provider.secrets() if secret.encode() in seen] == []

    provider.revoke(user)
    assert "Something is wrong" in person.fill("/mailbox", "Check that it works").text
    assert "Your provider has ended the sign-in" in person.get("/").text


def test_the_wrong_account_a_denial_and_a_wrong_address_connect_nothing(site, provider, user):
    person = site.member(site.join(user, **provider.settings("code")))
    prompt = person.fill("/mailbox", START)
    for address, words in (("", "paste the address here"), ("hello", "not the provider's answer"),
                           ("http://127.0.0.1/?code=periwinkle&state=b", "another sign-in")):
        page = person.submit(prompt.form("Continue"), {"address": address})
        assert page.status == 422 and words in page.text and b"periwinkle" not in page.body
    assert "was denied" in approve(provider, person, prompt, user, deny=True).text
    page = approve(provider, person, person.fill("/mailbox", START), "someone@example.org")
    assert page.status == 422 and f"did not accept that sign-in. Sign in as {user}" in page.text
    assert "Mailbox not connected" in page.text


def test_on_the_same_computer_nothing_is_pasted_and_cancelling_closes_the_port(site, provider,
                                                                               user):
    settings = {**provider.settings("device"), **provider.settings("code")}
    person = site.member(site.join(user, **settings))

    def start():
        prompt = person.submit(person.fill("/mailbox", START).form("Try another way"))
        return prompt, provider.approve(prompt.links[OPEN], user)

    prompt, address = start()
    assert is_listening(urlsplit(address).port)
    assert person.submit(prompt.form("Cancel")).path == "/mailbox"
    assert not is_listening(urlsplit(address).port)
    prompt, address = start()
    assert oidc.Browser().open(address)[0] == 200
    assert "Your mailbox is connected" in person.submit(prompt.form("Continue")).text


def test_settings_that_are_incomplete(site, user):
    person = site.member(site.join(user, oauth_client_id="public"))
    assert "is not fully set up" in person.fill("/mailbox", START).text
    assert "set oauth_token_url" in site.log


@pytest.mark.parametrize("grant", ["device", "code"])
def test_a_new_sign_in_is_proof_for_an_administrators_link(site, provider, user, grant):
    old = site.member(site.join(user, **provider.settings(grant)))
    keeper, person = site.member(site.user), site.visitor()
    link = keeper.fill(f"/people/invite?name={user}", "Make the link", AGAIN).element("link")
    page = approve(provider, keeper, keeper.fill(link, START), site.user)
    assert (page.status, page.title) == (422, "Show that it is you")
    assert f"does not open the mailbox of {user}" in page.text

    page = approve(provider, person, person.fill(link, START), user)
    assert page.title == person.get(link).title == "Choose a new password"
    form = keeper.get(link).form(START)
    ticket = page.form("Save and sign in").values["ticket"]
    for fields in {"consent": "continue"}, {"consent": None, "ticket": ticket, **new_password()}:
        assert keeper.submit(form, fields).title == "Show that it is you"
    assert old.is_signed_in

    page = person.submit(page.form("Save and sign in"), new_password("five other words will do"))
    assert re.search("invited again by keeper.* after a sign-in at your mail provider", page.text)
    assert "Mailbox not connected" in person.get("/mailbox").text and not old.is_signed_in


def test_a_link_allows_ten_sign_ins(site, provider, user):
    site.join(user, **provider.settings("code"))
    keeper = site.member(site.user)
    link = keeper.fill(f"/people/invite?name={user}", "Make the link", AGAIN).element("link")
    form = keeper.get(link).form(START)
    assert [keeper.submit(form).status for _ in range(11)] == [200] * 10 + [404]


def test_a_sign_in_outlasts_its_request_and_a_reload_but_not_its_user(tmp_path, provider, dovecot):
    def waiting(name):
        person = site.member(site.join(name, **provider.settings()))
        prompt = person.fill("/mailbox", START)
        request = person.start_form(prompt.form("Continue"))
        person.get("/settings")
        return person, prompt, request

    with WebProxy(tmp_path, dovecot.port) as site:
        person, prompt, request = waiting(user := dovecot.new_user())
        request.close()
        leaver, _, request = waiting(gone := dovecot.new_user())
        del site.users[gone]
        site.reload_and_wait()
        assert leaver.finish(request).path == "/sign-in"
        provider.approve(prompt.links[OPEN], user, prompt.element("code"))
        person.wait_for("/mailbox", "Mailbox connected")

        provider.reset()
        provider.set(hold=True)
        request = waiting(dovecot.new_user())[2]
        wait_until(lambda: provider.results("device_code"), "a poll")
        site.process.send_signal(signal.SIGTERM)
        site.wait_for_log("stopping")
        site.process.send_signal(signal.SIGTERM)
        assert site.process.wait(PATIENCE) == 0
        request.close()
        provider.reset()
        provider.release()
