/* The inside of a keyset. Private to this folder. */
#ifndef CRYPTO_RFC9580_KEYSET_PRIVATE_H
#define CRYPTO_RFC9580_KEYSET_PRIVATE_H

#include "crypto/rfc9580/certificate.h"
#include "crypto/rfc9580/keyset.h"

struct keyset_entry {
	struct certificate certificate;
	/* NULL unless the secrets are held elsewhere. */
	rfc9580_agent_fn *agent;
	void *agent_context;
};

struct keyset_private_key {
	/* The Secret Key packet that it was made from. */
	const char *source;
	EVP_PKEY *pkey;
};

struct rfc9580_keyset {
	ARRAY(struct keyset_entry) entries;
	/* The copies that the certificates point into. */
	ARRAY(struct buf) copies;
	/* Kept once made, since OpenSSL's RSA keys set up their blinding on first use. */
	ARRAY(struct keyset_private_key) private_keys;
};

/* A position among all keys and subkeys. All zeroes is before the first. */
struct keyset_cursor {
	size_t entry_index;
	size_t component_index;
	struct keyset_entry *entry;
	struct component *component;
};

/* Moves to the next key or subkey; false after the last. */
bool keyset_next(const struct rfc9580_keyset *keyset, struct keyset_cursor *cursor);

/* Whether we or an agent can use the secret of the key at the cursor. */
bool keyset_has_secret(const struct keyset_cursor *cursor);

/* The OpenSSL form of an unlocked key in the keyset, which owns it; NULL if it is malformed. */
EVP_PKEY *keyset_private_key(struct rfc9580_keyset *keyset, const struct key_packet *key);

#endif
