"""What is sent suits its readers and the server: ciphers, sizes, reports, 8-bit data."""

import email.utils
import random
import re
from email.header import decode_header

import pytest

from harness.dovecot import PASSWORD
from harness.mail import (ALICE, BOB, CAROL, base64_lines, field, multipart, outer_header, part,
                          plain, split, status, with_body)
from harness.outgoing import is_encrypted, leaves, letter, open_payload, parsed
from harness.smtp import ScriptedSmtp, SmtpClient
from harness.system import run

LIMIT = 1_000_000


@pytest.fixture
def send(proxy):
    """Submits to a server that offers `features`. Gives what it got, or else the refusal."""
    with ScriptedSmtp() as server:
        proxy.add_submission(server.port)

        def submit(message, to, *features):
            server.answers["EHLO"] = "\r\n".join(
                ["250-scripted", *(f"250-{name}" for name in features), "250 AUTH PLAIN"])
            if proxy.process is None:
                proxy.start()
            with SmtpClient(proxy.smtp_port) as client:
                reply = client.login(proxy.user, PASSWORD).submit(message, BOB, to)
            if not reply.startswith("250"):
                assert server.messages == []
                return reply
            return server.messages.pop().replace(b"\n..", b"\n.")
        yield submit


def printed(message):
    return run("openssl", "cms", "-cmsout", "-print", stdin=message).decode()


def der(tag, content):
    size = len(content)
    return bytes([tag, size] if size < 128 else [tag, 0x82, size >> 8, size & 255]) + content


def signed_by_carol(mail, *capabilities):
    """A message whose signature announces these. `openssl cms` can only announce its own list."""
    def oid(text):
        return der(6, bytes.fromhex(text))

    def attribute(name, value):
        return der(0x30, oid("2a864886f70d0109" + name) + der(0x31, value))

    def elements(data):
        while data:
            count = data[1] & 127 if data[1] > 127 else 0
            size = int.from_bytes(data[2:2 + count], "big") if count else data[1]
            yield data[:2 + count + size], data[2 + count:2 + count + size]
            data = data[2 + count + size:]

    carol, content = mail.identity(CAROL), part("text/plain", "Hello\n")
    certificate = run("openssl", "x509", "-in", carol.certificate, "-outform", "DER")
    (_, signed_part), *_ = elements(next(elements(certificate))[1])
    _, (serial, _), _, (issuer, _), *_ = elements(signed_part)
    data, sha256 = oid("2a864886f70d010701"), der(0x30, oid("608648016503040201"))
    attributes = b"".join(sorted([
        attribute("03", data),
        attribute("04", der(4, run("openssl", "dgst", "-sha256", "-binary", stdin=content))),
        attribute("0f", der(0x30, b"".join(der(0x30, oid(name)) for name in capabilities)))]))
    signature = run("openssl", "dgst", "-sha256", "-sign", carol.key, stdin=der(0x31, attributes))
    signer = der(0x30, der(2, b"\1") + der(0x30, issuer + serial) + sha256 + der(0xa0, attributes)
                 + der(0x30, oid("2a864886f70d010101")) + der(4, signature))
    cms = der(0x30, oid("2a864886f70d010702") + der(0xa0, der(0x30, der(2, b"\1") + der(
        0x31, sha256) + der(0x30, data + der(0xa0, der(4, content))) + der(0xa0, certificate)
        + der(0x31, signer))))
    message = outer_header(plain(sender=CAROL, date=email.utils.formatdate())) + part(
        "application/pkcs7-mime; smime-type=signed-data", base64_lines(cms),
        "Content-Transfer-Encoding: base64")
    assert mail.authority.verify(message) == content
    return message


AES_128_CBC, AES_256_CBC, AES_128_GCM = (f"6086480165030401{n}" for n in ("02", "2a", "06"))
TRIPLE_DES, BINARY_INSIDE = "2a864886f70d0307", "2a864886f70d0109100b01"


def learn(dovecot, user, proxy, message):
    dovecot.load(user, [message])
    assert status(proxy.connect("INBOX").message(1)) == "signed-only"


@pytest.mark.parametrize("announced, sign, cipher", [
    ([AES_256_CBC, AES_128_CBC], "never", "aes-256-cbc"), ([AES_128_GCM], "auto", "aes-128-gcm"),
    ([AES_128_CBC, AES_128_GCM], "never", "aes-128-gcm"), ([TRIPLE_DES], "never", "aes-128-cbc")])
def test_smime_uses_a_cipher_that_was_announced(dovecot, user, proxy, mail, announced, sign,
                                                cipher):
    proxy.users[user]["sign"] = sign
    proxy.run("keys", "import", mail.identity(CAROL).certificate)
    learn(dovecot, user, proxy, signed_by_carol(mail, *announced))
    sent = proxy.compose(letter(to=CAROL))
    assert f"algorithm: {cipher}" in printed(sent)
    assert parsed(sent).get_param("smime-type").startswith("auth") == ("gcm" in cipher)
    assert b"The ink is dry" in open_payload(mail, sent, CAROL, signed=sign == "auto")


def test_an_smime_signature_states_our_ciphers_and_certificate(proxy, mail):
    proxy.users[proxy.user]["send_format"] = "smime"
    sent = proxy.compose(letter(to=CAROL))
    assert mail.authority.verify(sent)
    text = printed(sent)
    assert re.findall(r"OBJECT +:((?:aes|des|rc2)\S*)", text) == [
        "aes-256-gcm", "aes-128-gcm", "aes-256-cbc", "aes-192-cbc", "aes-128-cbc"]
    serial = run("openssl", "x509", "-in", mail.identity(BOB).certificate, "-noout", "-serial")
    preference = text.split("id-smime-aa-encrypKeyPref")[1]
    assert "cont [ 0 ]" in preference and serial.decode().split("=")[1].strip() in preference


def with_file(size, to):
    return with_body(letter(to=to), multipart("multipart/mixed", part("text/plain", "Photos"), part(
        "application/zip", base64_lines(random.Random(size).randbytes(size)),
        "Content-Transfer-Encoding: base64")))


def test_smime_spares_a_round_of_base64_to_fit_the_server(proxy, mail, send):
    proxy.users[proxy.user]["send_format"] = "smime"
    small, large = with_file(300_000, ALICE), with_file(500_000, ALICE)
    sent = send(small, ALICE, f"SIZE {LIMIT}")
    assert b"signed-data" in field(mail.identity(ALICE).decrypt(sent), "Content-Type")
    sent = send(large, ALICE, f"SIZE {LIMIT}")
    assert len(sent) <= LIMIT and leaves(open_payload(mail, sent))[1] == leaves(large)[1]
    assert status(proxy.render(sent)) == "signed-and-encrypted"
    reply = send(with_file(700_000, ALICE), ALICE, f"SIZE {LIMIT}")
    assert re.match(r"552 5\.3\.4 Encrypted, .*several messages.*\[cleartext\]", reply)


@pytest.mark.parametrize("sign", ["auto", "never"])
def test_openpgp_is_compressed_only_to_fit_the_server(proxy, mail, send, engine, sign):
    proxy.users[proxy.user]["sign"] = sign
    for size, compressed in ((400_000, False), (680_000, True)):
        sent = send(message := with_file(size, ALICE), ALICE, f"SIZE {LIMIT}")
        assert len(sent) <= LIMIT and leaves(proxy.render(sent)) == leaves(message)
        assert leaves(open_payload(mail, sent, signed=sign == "auto"))[1] == leaves(message)[1]
        assert (b":compressed packet" in mail.gpg.run("--list-packets", stdin=sent)) == compressed


def test_a_key_that_declines_compression_gets_none(proxy, mail, send):
    dave = mail.new_gnupg()
    dave.run("--default-preference-list", "AES256 SHA256 Uncompressed", "--quick-gen-key",
             "dave@example.org", "future-default", passphrase="")
    proxy.run("keys", "import", proxy.file(dave.certificate("dave")))
    assert send(with_file(680_000, "dave@example.org"), "dave@example.org",
                f"SIZE {LIMIT}").startswith("552")


def test_smime_nests_binary_for_those_who_announce_it(dovecot, user, proxy, mail, send):
    learn(dovecot, user, proxy, signed_by_carol(mail, AES_256_CBC, BINARY_INSIDE))
    sent = send(message := with_file(700_000, CAROL), CAROL, f"SIZE {LIMIT}")
    assert len(sent) <= LIMIT
    carol = mail.identity(CAROL)
    inner = carol.decrypt(sent)
    assert field(inner, "Content-Transfer-Encoding") == b"binary"
    payload = run("openssl", "cms", "-verify", "-binary", "-inform", "DER", "-CAfile",
                  mail.authority.certificate, stdin=split(inner)[1])
    assert b"\r\n\r\n" + leaves(message)[1][1] + b"\r\n--" in payload
    view = proxy.render(sent)
    assert status(view) == "signed-and-encrypted" and leaves(view)[1] == leaves(message)[1]


def test_a_report_keeps_its_type(proxy):
    report = with_body(letter("Read: Lunch"), multipart(
        "multipart/report; report-type=disposition-notification", part("text/plain", "Shown."),
        part("message/disposition-notification", f"Final-Recipient: rfc822;{BOB}\n")))
    sent = proxy.compose(report)
    assert field(sent, "Content-Type") == field(report, "Content-Type")
    assert split(sent)[1] == split(report)[1]
    assert is_encrypted(proxy.compose(report.replace(b"Read:", b"[encrypt] Read:")))


@pytest.mark.parametrize("body", ["A blank \nFrom us\n", "Grüße \n"])
def test_an_attached_message_keeps_its_bytes(proxy, send, body):
    attached = plain(body=body, x_blank="so ", content_transfer_encoding="8bit")
    sent = send(with_body(letter(to=CAROL), multipart(
        "multipart/mixed", part("message/rfc822", attached))), CAROL, "8BITMIME")
    assert attached in sent and status(proxy.render(sent)) == "signed-only"


def eight_bit_letter(to):
    return with_body(letter("Grüße", to=f'"Müller, Zoë" <{to}>', cc="a@bücher.example"), multipart(
        "multipart/mixed",
        part("text/plain; charset=utf-8", "Käse\n", "Content-Transfer-Encoding: 8bit",
             'Content-Disposition: attachment; filename="Käse.txt"'),
        part("message/rfc822", plain("Öl", "Süß\n", content_transfer_encoding="8bit"))))


@pytest.mark.parametrize("sign, to", [("never", CAROL), ("auto", CAROL), ("auto", ALICE)])
def test_nothing_8bit_goes_to_a_server_that_does_not_offer_it(proxy, mail, send, sign, to):
    proxy.users[proxy.user]["sign"] = sign
    sent = send(message := eight_bit_letter(to), to)
    assert sent.isascii()
    shown = parsed(proxy.render(sent))
    assert [shown[name] for name in ("Subject", "To", "Cc")] == [
        "Grüße", f'"Müller, Zoë" <{to}>', "a@xn--bcher-kva.example"]
    assert next(shown.iter_attachments()).get_filename() == "Käse.txt"
    assert leaves(proxy.render(sent)) == leaves(message)


def test_8bit_data_passes_where_it_is_offered(proxy, send):
    proxy.users[proxy.user].update(sign="never", autocrypt="no")
    message = eight_bit_letter(CAROL)
    assert send(message, CAROL, "8BITMIME", "SMTPUTF8") == message
    header, body = split(send(message, CAROL, "8BITMIME"))
    assert b"".join(header).isascii() and body == split(message)[1]


def test_a_subject_in_an_unknown_charset_keeps_its_bytes(send):
    sent = send(letter(subject := "Привет, как дела? ".encode("koi8-r") * 3 + b"!"), CAROL)
    assert decode_header(field(sent, "Subject").decode()) == [(subject, "unknown-8bit")]


def test_what_cannot_be_encoded_is_refused(mail, send):
    assert re.match("554 .*the Cc field .*SMTPUTF8", send(letter(cc="zoë@example.org"), CAROL))
    signed = mail.protect(letter(body="Käse", content_transfer_encoding="8bit"), signer=BOB, to=())
    assert re.match("554 .*8BITMIME", send(signed, CAROL))
