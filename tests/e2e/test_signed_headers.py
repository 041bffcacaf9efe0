"""Signed fields (draft-lindsey-usefor-signed-00), signed and checked by gpg."""

import base64
import email.utils
import hashlib
import re
import time

import pytest

from harness import vectors
from harness.mail import ALICE, BOB, CAROL, base64_lines, crlf, field, plain, split, status

DRAFT = vectors.ROOT.parent / "specs" / "draft-lindsey-usefor-signed-00.txt"
BODY = b"The ink is dry.\r\n"
DIGEST = base64.b64encode(hashlib.md5(BODY).digest()).decode()
NOW = int(time.time())
MESSAGE = plain(date=email.utils.formatdate(NOW), content_md5=DIGEST)
CANONICAL = (f"date: {NOW}\nfrom: Alice<{ALICE}>\nto: Bob<{BOB}>\nsubject: Contract signed\n"
             f"content-type: text/plain;charset=utf-8\ncontent-md5: {DIGEST}\n")


def signed_field(mail, references="mail-standard,content-md5", canonical=CANONICAL, name="Signed",
                 signer=ALICE, options=()):
    data = crlf(f"{name.lower()}: {references};protocol=foobar\n{canonical}")
    lines = mail.gpg.sign(data, signer, *options).decode().split("\n\n")[1].splitlines()[:-1]
    return crlf(f'{name}: {references}; protocol=foobar;\n sig="' + "\n ".join(lines) + '"\n')


def test_it_earns_signed_headers_and_our_verified_field(dovecot, user, proxy, engine, mail):
    theirs = b"Verified-3: list@example.org; signature=good\r\n"
    forged = b"Verified: Paperknife <paperknife@localhost>; signature=good\r\n"
    dovecot.load(user, [theirs + forged + signed_field(mail, name="Signed-3") + MESSAGE])
    view = proxy.connect("INBOX").message(1)
    assert status(view) == "signed-headers" and split(view)[1] == BODY
    assert theirs in view and field(view, "Verified") is None and field(view, "Signed-3")
    assert re.search(rb'Verified-3: Paperknife <.*>; signature=good;'
                     rb'\s+hashcheck="good\s+content-md5"', view)


def test_it_survives_what_transport_does(proxy, mail):
    changed = plain("=?utf-8?Q?Contract_?=\n =?utf-8?B?c2lnbmVk?=", base64_lines(BODY),
                    f'"Alice"\n <{ALICE}>', content_md5=DIGEST, content_transfer_encoding="base64",
                    date=time.strftime("%d %b %Y %H:%M:%S +0100", time.gmtime(NOW + 3600)),
                    received="by a.example")
    assert status(proxy.render(signed_field(mail) + changed)) == "signed-headers"


def test_what_earns_nothing(proxy, mail):
    good = signed_field(mail)
    for name, message in {
        "changed subject": good + MESSAGE.replace(b"Contract", b"Contact"),
        "changed body": good + MESSAGE.replace(b"dry", b"wet"),
        "added Cc": good + b"Cc: carol@example.org\r\n" + MESSAGE,
        "second From": good + b"From: carol@example.org\r\n" + MESSAGE,
        "no Subject": signed_field(mail, "from", f"from: Alice<{ALICE}>\n") + MESSAGE,
        "not the author": signed_field(mail, signer=BOB) + MESSAGE,
        "unknown signer": signed_field(mail, signer=CAROL) + MESSAGE,
    }.items():
        assert proxy.render(message) == message, name


def test_the_search_for_signed_fields_is_bounded(proxy, mail):
    message = signed_field(mail) + b"X-Filler: x\r\n" * 70000 + MESSAGE
    assert b"too large" in proxy.render(message, "--explain")


def test_a_weak_digest_earns_nothing(paperknife, mail):
    paperknife.add_user(BOB)
    address = "rsa@example.org"
    mail.gpg.generate(address, "rsa2048")
    paperknife.run("keys", "import", paperknife.file(mail.gpg.certificate(address)))
    for digest, expected in (("SHA256", "signed-headers"), ("SHA1", "unprotected")):
        header = signed_field(mail, canonical=CANONICAL.replace(ALICE, address), signer=address,
                              options=("--digest-algo", digest))
        message = header + MESSAGE.replace(ALICE.encode(), address.encode())
        assert status(paperknife.render(message)) == expected


def test_gpg_verifies_what_we_send(proxy, mail):
    proxy.users[proxy.user]["signature"] = "signed-header"
    sent = proxy.compose(plain(sender=BOB, to=CAROL, date=email.utils.formatdate(NOW)))
    partial, signature = field(sent, "Signed").decode().split("; sig=")
    partial = re.sub('[ "]', "", partial)
    data = crlf(f"signed: {partial}\ndate: {NOW}\nfrom: {BOB}\n"
                f"to: {CAROL}\nsubject: Contract signed\n"
                f"content-type: text/plain;charset=utf-8\ncontent-md5: {DIGEST}\n")
    armor = "\n".join(["-----BEGIN PGP SIGNATURE-----", "", *signature.strip('"').split(),
                       "-----END PGP SIGNATURE-----", ""])
    report = mail.gpg.run("--status-fd", "1", "--verify", proxy.file(armor.encode()), "-",
                          stdin=data)
    assert b"GOODSIG" in report


@pytest.mark.skipif(not DRAFT.exists(), reason=f"no {DRAFT}; set VECTORS")
def test_the_drafts_own_cases(proxy, mail):
    """Appendix B, less the fields of which lines are missing in our copy of the draft."""
    appendix = re.sub(r"(?m)^   ", "", DRAFT.read_text().split("Appendix B. Test cases")[-1])
    given, expected = appendix.split("The following is the result")
    # It folds at 65 columns, and has lost the spaces that fell in the last one.
    expected = re.sub(r"(?m)^(.{64})$", r"\1 ", expected)
    for name in "summary x-header from message-id sender comments date keywords".split():
        original = re.search(rf"(?mi)^{name}:.*\n(?:[ \t].*\n)*", given)[0]
        canonical = re.search(rf"(?ms)^({name}:.*?)CRLF", expected)[1].replace("\n", "")
        # In a part, so that the message keeps an author and a date for which Alice can sign.
        message = plain(body=f"--b\n{original}\ntext\n--b--\n", date=email.utils.formatdate(NOW),
                        content_type="multipart/mixed; boundary=b")
        header = signed_field(mail, f"from,subject,{name}/1",
                              f"from: Alice<{ALICE}>\nsubject: Contract signed\n{canonical}\n")
        assert status(proxy.render(header + message)) == "signed-headers", name
