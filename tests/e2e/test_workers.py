"""Workers: their confinement, and what their death, or a locked key, costs."""

import os
import re
import resource
import signal
import socket
from pathlib import Path

import pytest

from harness.bulk import contents, opened_numbers, series
from harness.dovecot import PASSWORD
from harness.mail import BOB, plain, status
from harness.pacing import rendered, reset
from harness.system import run, wait_until
from harness.viewer import View


def process_status(pid):
    return dict(re.findall(r"(\w+):\s*(.*)", Path(f"/proc/{pid}/status").read_text()))


def test_workers_are_confined(dovecot, user, proxy, mail, engine):
    dovecot.load(user, [mail.protect(plain())])
    proxy.connect("INBOX").message(1)
    (worker,) = proxy.workers()
    facts = process_status(worker)
    assert facts["NoNewPrivs"] == "1"
    added = int(facts["Seccomp_filters"]) - int(process_status("self")["Seccomp_filters"])
    assert added == (1 if engine == "builtin" else 0)
    assert re.search(r"Max core file size +0 +0 ", Path(f"/proc/{worker}/limits").read_text())


def test_a_worker_serves_one_user_and_dies_with_the_server(dovecot, user, proxy, mail):
    other = dovecot.new_user()
    proxy.add_user(other)
    stored = mail.protect(plain())
    dovecot.load(user, [stored])
    dovecot.load(other, [stored])
    assert status(proxy.connect("INBOX").message(1)) == "signed-and-encrypted"
    assert status(proxy.connect("INBOX", other, PASSWORD).message(1)) == "undecryptable"
    workers = proxy.workers()
    assert len(workers) == 2
    proxy.stop(signal.SIGKILL)
    wait_until(lambda: all(not Path(f"/proc/{pid}").exists() or "Z" in process_status(pid)["State"]
                           for pid in workers), "the workers to end")


@pytest.fixture
def frozen(dovecot, user, proxy, mail):
    """Gives a function that leaves the user one worker, which will take a job and never answer."""
    proxy.settings.update(workers=1)
    dovecot.load(user, [mail.protect(plain()) for _ in range(6)], "Warm")
    dovecot.load(user, [mail.protect(plain(subject="Victim")), plain(subject="Ordinary")])
    numbers = iter(range(1, 7))

    def freeze():
        # Learning from an ordinary header is a job too, and must not be the one that is stuck.
        proxy.connect("INBOX").fetch(2, "ENVELOPE")
        proxy.connect("Warm").message(next(numbers))
        (worker,) = proxy.workers()
        os.kill(worker, signal.SIGSTOP)
        return worker
    return freeze


def assert_only_the_victim_failed(result, cause):
    assert (result.status, result.code) == ("NO", "UNAVAILABLE") and cause in result.text
    assert [fetch.items["ENVELOPE"][1] for fetch in result.all("FETCH")] == [b"Ordinary"]


def test_a_hung_worker_costs_one_message_once(proxy, frozen):
    proxy.settings.update(render_timeout=3)
    frozen()
    client = proxy.connect("INBOX")
    assert_only_the_victim_failed(client.command("FETCH 1:2 (ENVELOPE BODY[])"), "render_timeout")
    assert "\\Seen" not in client.fetch(1, "FLAGS")[1]["FLAGS"]
    assert status(client.message(1)) == "signed-and-encrypted"


def test_a_message_that_keeps_killing_workers_is_set_aside_until_refresh(proxy, frozen, tap):
    client = proxy.connect("INBOX")
    for _ in range(3):
        worker = frozen()
        tap.clear()
        tag = client.send("FETCH 1:2 ENVELOPE")
        wait_until(lambda: b"BODY[] {" in tap.received, "the download")
        # Answered only once the loop has dealt with the download before it.
        proxy.connect().ok("NOOP")
        os.kill(worker, signal.SIGKILL)
        assert_only_the_victim_failed(client.result(tag), "worker died")
    view = client.message(1)
    assert status(view) == "undecryptable" and b"stopped a worker" in view
    proxy.run("refresh", "INBOX")
    assert status(proxy.connect("INBOX").message(3, uid=True)) == "signed-and-encrypted"


def test_lack_of_memory_never_sets_a_message_aside(dovecot, user, proxy, mail):
    proxy.settings.update(workers=1)
    if b"__asan_init" in Path(f"/proc/{proxy.start().process.pid}/exe").read_bytes():
        pytest.skip("AddressSanitizer does not heed the limit")
    dovecot.load(user, [mail.protect(plain()) for _ in range(5)], "Warm")
    dovecot.load(user, [mail.protect(plain(body=b"%s\n" % (b"x" * 78) * 40_000), "smime")])
    client = proxy.connect("INBOX")
    for number in range(1, 6):
        proxy.connect("Warm").message(number)
        (worker,) = proxy.workers()
        resource.prlimit(worker, resource.RLIMIT_DATA, (4096, 4096))
        result = client.command("FETCH 1 ENVELOPE")
        assert result.code == "UNAVAILABLE" and "too little memory" in result.text
    assert status(client.message(1)) == "signed-and-encrypted"


def test_a_message_past_max_render_size_gets_a_stand_in(dovecot, user, proxy, mail):
    proxy.settings.update(max_render_size="100K")
    large = mail.protect(plain(body=os.urandom(200_000).hex("\n", 30)), "smime")
    dovecot.load(user, [large, mail.protect(plain())])
    first, second = proxy.connect("INBOX").fetch("1:2", "BODY.PEEK[]").values()
    assert status(first["BODY[]"]) == "undecryptable"
    assert View(first["BODY[]"]).attachments == {"original.eml": large}
    assert status(second["BODY[]"]) == "signed-and-encrypted"


def test_small_messages_that_inflate_are_rendered_among_others(dovecot, user, proxy, mail):
    """Small messages go to a worker in groups, whose replies have no room for these."""
    body = b"Small when compressed\r\n" * 100_000
    large, small = mail.protect(plain(body=body)), series(mail, 200)
    assert len(large) < 20_000
    dovecot.load(user, [*small[:100], large, large, *small[100:150], large, *small[150:]])
    views = contents(proxy.connect("INBOX").ok("FETCH 1:* BODY.PEEK[]").untagged)
    assert [number for number, view in enumerate(views) if view.endswith(body)] == [100, 101, 152]
    assert opened_numbers([view for view in views if len(view) < 20_000]) == list(range(1, 201))
    assert "warning" not in proxy.log


def test_slow_messages_behind_quick_ones_do_not_hold_up_a_click(dovecot, user, proxy, mail):
    """The quick ones make the pool take 64 jobs at a time."""
    slow = mail.protect(plain(body=b"Small when compressed\r\n" * 1_000_000))
    dovecot.load(user, [*series(mail, 400), *[slow] * 60])
    proxy.settings["workers"] = 1
    lister, reader = proxy.connect("INBOX"), proxy.connect("INBOX")
    lister.send("FETCH 1:* RFC822.SIZE")
    wait_until(lambda: rendered(proxy) >= 400, "the quick ones")
    reader.ok("FETCH 440 RFC822.SIZE")
    assert rendered(proxy) < 440
    reset(lister)


def test_a_locked_key_is_never_taken_for_a_missing_one(dovecot, user, paperknife, mail):
    home = mail.new_gnupg()
    # No pinentry: as on a server, or when nobody answers the prompt.
    (home.home / "gpg-agent.conf").write_text("pinentry-program /bin/false\ns2k-count 65536\n")
    home.generate(BOB, passphrase="secret")
    sender = mail.new_gnupg(home.certificate(BOB))
    stored = plain(subject="Victim", body=sender.encrypt(b"Opened\n", [BOB]))
    dovecot.load(user, [stored, plain(subject="Ordinary")])
    home.stop_agent()
    paperknife.add_user(user, openpgp="gnupg", gnupg_home=home.home, replace_messages="no")
    client = paperknife.connect("INBOX")
    for _ in range(4):
        assert_only_the_victim_failed(client.command("FETCH 1:2 ENVELOPE"), "locked")
    home.run("--decrypt", stdin=stored.partition(b"\r\n\r\n")[2], passphrase="secret")
    assert client.message(1).endswith(b"\r\nOpened\r\n")


def test_a_silent_agent_costs_one_timeout_and_only_its_own_mail(dovecot, user, paperknife, mail):
    home = mail.new_gnupg(*mail.reader_keys)
    dovecot.load(user, [mail.protect(plain())] * 9 + [
        mail.protect(plain(), to=()), mail.protect(plain(), "smime"), plain()])
    paperknife.settings.update(workers=1, render_timeout=3)
    paperknife.add_reader(user, mail, "gnupg", gnupg_home=home.home)
    client = paperknife.connect("INBOX")
    listed = run("gpgconf", "--homedir", home.home, "--list-dirs", "agent-socket")
    path = Path(listed.decode().strip())
    home.stop_agent()
    wait_until(lambda: not path.exists(), "the agent to end")
    with socket.socket(socket.AF_UNIX) as silent:
        silent.bind(str(path))
        silent.listen()
        result = client.command("FETCH 1:* ENVELOPE")
    path.unlink()
    assert (result.status, result.code) == ("NO", "UNAVAILABLE")
    assert [fetch.number for fetch in result.all("FETCH")] == [10, 11, 12]
    assert paperknife.log.count("UID 1: a worker took longer") == 1
    assert paperknife.log.count("longer than render_timeout") == 2
    assert [status(items["BODY[]"]) for items in client.fetch("1:10", "BODY[]").values()] == [
        "signed-and-encrypted"] * 9 + ["signed-only"]


def test_downloads_wait_for_the_workers_when_sizes_are_wrong(dovecot, user, proxy, mail, meddler):
    proxy.settings.update(workers=1)
    large = mail.protect(plain(body=b"%s\n" % (b"x" * 78) * 40_000), "smime", signer=None)
    dovecot.load(user, [mail.protect(plain())], "Warm")
    dovecot.load(user, [large] * 16)
    other = proxy.connect("Warm")
    other.message(1)
    (worker,) = proxy.workers()
    meddler.response = lambda unit: re.sub(rb"\A(.{,30}RFC822.SIZE) \d+", rb"\1 1", unit)
    client = proxy.connect("INBOX")
    os.kill(worker, signal.SIGSTOP)
    try:
        tag = client.send("FETCH 1:* RFC822.SIZE")
        wait_until(lambda: len(meddler.received) > 4 * len(large), "the first downloads")
        for _ in range(500):
            other.ok("NOOP")
        assert len(meddler.received) < 14 * len(large)
    finally:
        os.kill(worker, signal.SIGCONT)
    assert len(client.result(tag).all("FETCH")) == 16
