# GPGME brings libassuan with it; the GnuPG engine also uses it to speak to gpg-agent.
PACKAGES += libassuan
