/* Everything that a keyring holds, in its records and in GnuPG, as one list for people. */
#ifndef CRYPTO_KEYS_INVENTORY_H
#define CRYPTO_KEYS_INVENTORY_H

#include "crypto/engine/keyring.h"

struct inventory_item {
	/* As a record. Of a key in GnuPG, it has the certificate only, even if it is `secret`. */
	struct key_record record;
	bool in_gnupg;
	/* Of an X.509 certificate: the ID of its private key's record, if that is here. */
	struct buf private_key_id;
	/* "openpgp", "x509", "anchor", "x509-key" or "crl". */
	const char *type;
	/* One line: its addresses or name, and whether it is revoked, expired or of limited use. */
	struct buf description;
};

struct inventory {
	ARRAY(struct inventory_item) list;
};

/* Adds the records. A private key that has a certificate is not an item of its own. */
void inventory_add_records(struct inventory *inventory, struct keyring *keyring);

/* Adds the keys in GnuPG, if that is the engine: all, or those with these fingerprints. */
bool inventory_add_gnupg(struct inventory *inventory, struct keyring *keyring,
			 const char **fingerprints, struct error *error_r);

void inventory_free(struct inventory *inventory);

/* Appends the item's line of a listing. */
void inventory_item_write(const struct inventory_item *item, struct buf *out);

/* Whether `name` is its fingerprint, one of its key IDs or one of its addresses. */
bool inventory_item_matches(const struct inventory_item *item, struct slice name);

/* Appends the fingerprint of an OpenPGP certificate of any version, if it is one. */
void inventory_fingerprint(struct slice certificate, struct buf *out);

#endif
