"""The published vectors and real clients' mail, against their manifests, under both engines."""

import base64
import re

import pytest

from harness import vectors
from harness.paperknife import Paperknife
from harness.viewer import View, Viewer

STANDARDS = ("rfc9788", "autocrypt", "unobtrusive")
CLIENTS = ("clients/notmuch", "clients/thunderbird-openpgp", "clients/thunderbird-smime")

# A manifest says whether a signature matches, and calls inline OpenPGP unprotected.
OTHER_STATUS = {
    "alice.dsig.SHA1.multipart.eml": ("unprotected", "SHA-1 is a weak digest"),
    "alice.sig.SHA1.opaque.eml": ("unprotected", "SHA-1 is a weak digest"),
    "alice.sig.SHA1.opaque.env.eml": ("encrypted-only", "SHA-1 is a weak digest"),
    "bob-enc-inline-nbsp-qp.eml": ("encrypted-only", "the armor is the whole text"),
    "bob-enc-html-nbsp.eml": ("encrypted-only", "the armor is the whole text"),
}
# A manifest gives the outer Subject unless the message's own envelope marks another.
OTHER_SUBJECT = {
    "no-protected-header-attribute.eml":
        "This should not be a valid subject because it has no protected-header attribute",
    "wrapped-protected-header.eml": "This is a protected header",
}
# It has a passphrase, and another key opens each of its messages.
LOCKED_KEY = "carol@example.com-0x3099ff1238852b9f-secret.asc"


def import_keys(proxy, files):
    anchors = [path for path in files if re.match(r"ca\.|sample-ca|TestCA", path.name)]
    keys = [path for path in files if path not in anchors and path.name != LOCKED_KEY]
    keys += [path.with_suffix(".crt") for path in keys if path.suffix == ".key"]
    if anchors:
        proxy.run("keys", "trust", *anchors)
    if keys:
        proxy.run("keys", "import", *keys)


@pytest.fixture(scope="module")
def viewer_for(tmp_path_factory, dovecot, mail):
    """One proxy for each engine and folder, with all the keys that the manifest names."""
    made = {}

    def get(engine, vector):
        folder = next(name for name in STANDARDS + CLIENTS if vector.name.startswith(name))
        if (engine, folder) not in made:
            proxy = Paperknife(tmp_path_factory.mktemp("vectors"), dovecot.port)
            home = {"gnupg_home": mail.new_gnupg().home} if engine == "gnupg" else {}
            proxy.add_user(dovecot.new_user(), openpgp=engine, **home)
            import_keys(proxy, sorted({path for each in vectors.manifest(folder)
                                       for path in each.key_files}))
            made[engine, folder] = Viewer(proxy, dovecot)
        return made[engine, folder]

    yield get
    for viewer in made.values():
        viewer.close()
        viewer.proxy.stop()


def view_of(viewer_for, vector):
    view = viewer_for("builtin", vector)(vector.message)
    if re.search("PGP|unobtrusive", vector.notes):
        assert viewer_for("gnupg", vector)(vector.message).raw == view.raw
    return view


@vectors.each_vector(*STANDARDS)
def test_the_standards_vectors(viewer_for, vector):
    view = view_of(viewer_for, vector)
    assert (view.status, view["Subject"]) == (vector.status, [vector.subject])
    assert vector.body_phrase in view.text
    assert not any(re.search(r"^(<pre>)?Subject: |legacy-display\"", text, re.M)
                   for text in view.texts)
    assert not view["HP-Outer"] and not view["Sig"]
    for part in view.message.walk():
        assert "signature" not in part.get_content_type()
        assert not {"hp", "hp-legacy-display", "protected-headers"} & set(dict(
            part.get_params(failobj=[])))


@vectors.each_vector(*CLIENTS)
def test_real_clients_mail(viewer_for, vector):
    view = view_of(viewer_for, vector)
    assert view.status == OTHER_STATUS.get(vector.path.name, (vector.status,))[0]
    assert set(view["Subject"]) == {OTHER_SUBJECT.get(vector.path.name, vector.subject)}
    if vector.path.name == "encrypted-rfc822-attachment.eml":
        # Python does not decode message/rfc822 in base64, which RFC 2046 5.2.1 forbids.
        encoded = view.raw.split(b'maxlinelen="78"\r\n\r\n')[1].split(b"--")[0]
        view = View(base64.b64decode(encoded))
    assert vector.body_phrase in view.text


@vectors.needs_vectors
@pytest.mark.parametrize("name", ["autocrypt/pgpmime-signed.eml", "unobtrusive/uosig-0.eml",
                                  "rfc9788/smime-multipart-hp.eml",
                                  "clients/thunderbird-openpgp/"
                                  "encrypted-and-signed-alice-to-bob-nonascii.eml"])
def test_files_with_lf_line_ends_or_an_mbox_line(viewer_for, name):
    vector = next(each for each in vectors.manifest(*STANDARDS, *CLIENTS) if each.name == name)
    proxy = viewer_for("builtin", vector).proxy
    assert vector.path.read_bytes() != vector.message
    assert proxy.render(vector.path.read_bytes()) == proxy.render(vector.message)
