"""The core of the end-to-end suite, with Cyrus in the place of Dovecot."""

import pytest

from harness.mail import plain
from test_append import *  # noqa: F401, F403
from test_clients import *  # noqa: F401, F403
from test_clients_commands import *  # noqa: F401, F403
from test_extensions import *  # noqa: F401, F403
from test_extensions import rendered_count, subjects
from test_reading import *  # noqa: F401, F403

for name in (
    "test_keywords_show_the_status_of_rendered_mail",  # Expects flags in Dovecot's order.
    "test_other_mail_is_stored_byte_for_byte",  # Cyrus refuses a message with no header.
    "test_mailbox_extensions_are_relayed",  # Starts a Dovecot of its own.
    "test_mutt_lists_searches_reads_and_replies",  # Needs submission.
    "test_thunderbird_gets_the_items_of_gmail_beside_views",  # Uses an item of Dovecot's.
):
    del globals()[name]


@pytest.fixture(scope="module")
def dovecot(cyrus):
    return cyrus


def test_rename_carries_children_and_delete_forgets(cyrus, user, proxy, mail, tap):
    """Unlike Dovecot, Cyrus reports each mailbox that it renames."""
    cyrus.load(user, [], "Work")
    cyrus.load(user, [mail.protect(plain(subject="Kept"))], "Work/Old")
    client = proxy.connect("Work/Old")
    subjects(client)
    client.ok("UNSELECT")
    assert {response.kind for response in client.ok("RENAME Work Play").untagged} == {"OK"}
    client.select("Play/Old")
    assert subjects(client) == [b"Kept"] and tap.received.count(b"BODY[] {") == 1
    client.ok("UNSELECT")
    client.ok("DELETE Play/Old")
    assert rendered_count(proxy) == 0


def test_only_known_capabilities_are_offered(proxy, direct):
    hidden = {"CATENATE", "COMPRESS=DEFLATE", "METADATA", "OBJECTID", "SCAN", "SORT=MODSEQ",
              "THREAD=REFS", "URLAUTH", "XMOVE"}
    assert hidden <= direct.capabilities()
    assert not hidden & proxy.connect().capabilities()
