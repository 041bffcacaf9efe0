"""Imitations of the large mail providers, each in front of real Dovecot, for IMAP and submission.

They follow public reports and the providers' own pages, not runs against the services. A habit
that strikes only sometimes is an attribute that the test sets. `Provider` itself has no habits:
it is Dovecot, with a record of what was asked and downloaded.
"""

from .gmail import Gmail
from .icloud import ICloud
from .microsoft import Microsoft
from .provider import Provider
from .yahoo import Yahoo

IMITATIONS = {"gmail": Gmail, "microsoft": Microsoft, "icloud": ICloud, "yahoo": Yahoo}

__all__ = ["IMITATIONS", "Gmail", "ICloud", "Microsoft", "Provider", "Yahoo"]
