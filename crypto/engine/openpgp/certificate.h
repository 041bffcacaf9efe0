/*
 * One version 4 OpenPGP certificate, with its self-signatures checked by librnp. Each has a
 * librnp context to itself, so that no certificate can claim another's subkey or key ID.
 */
#ifndef CRYPTO_ENGINE_OPENPGP_CERTIFICATE_H
#define CRYPTO_ENGINE_OPENPGP_CERTIFICATE_H

#include "crypto/engine/openpgp/key_id.h"
#include "crypto/engine/openpgp/librnp.h"
#include "crypto/engine/operation.h"
#include "crypto/engine/record.h"

enum key_usage {
	KEY_USAGE_SIGN = 1 << 0,
	KEY_USAGE_ENCRYPT = 1 << 1,
};

/* The primary key or a subkey. What befalls the primary key is reflected in its subkeys. */
struct pgp_key {
	rnp_key_handle_t handle;
	uint64_t id;
	enum pgp_algorithm algorithm;
	unsigned usage;
	int64_t created;
	/* INT64_MAX for never. */
	int64_t expires;
	/* It has a self-signature that holds. */
	bool bound;
	bool revoked;
	bool weak;
	/* librnp has its secret. */
	bool secret;
};

struct pgp_certificate {
	rnp_ffi_t ffi;
	/* In hexadecimal. */
	struct buf fingerprint;
	/* The primary key comes first. */
	ARRAY(struct pgp_key) keys;
	/* Of the User IDs that are bound, not revoked, and accepted. */
	struct address_names addresses;
	/* Not to be used for new mail, by its owner's word to GnuPG. */
	bool disabled;
};

struct pgp_certificates {
	ARRAY(struct pgp_certificate *) list;
};

/* From one binary key, or several copies of it. NULL if it is none of version 4. */
struct pgp_certificate *pgp_certificate_parse(struct slice packets, bool with_secrets);
/* From a context that holds one key, which it takes over. NULL as above. */
struct pgp_certificate *pgp_certificate_from_context(rnp_ffi_t ffi);
/* Accepts NULL. */
void pgp_certificate_free(struct pgp_certificate *certificate);
void pgp_certificates_free(struct pgp_certificates *certificates);

const struct pgp_key *pgp_certificate_find_key(const struct pgp_certificate *certificate,
					       uint64_t key_id);

/* Gives a record the certificate's fingerprint, key IDs and addresses. */
void pgp_certificate_name_record(const struct pgp_certificate *certificate,
				 struct key_record *record);

/* Whether the primary key or any subkey is revoked. */
bool pgp_certificate_has_revocation(const struct pgp_certificate *certificate);

/* Whether a key may serve for new mail. */
bool pgp_key_is_usable(const struct pgp_certificate *certificate, const struct pgp_key *key,
		       enum key_usage usage);

/* Appends Autocrypt's five packets: the primary key, one User ID, and `key`. */
bool pgp_certificate_write_minimal(const struct pgp_certificate *certificate,
				   const struct pgp_key *key, struct slice address,
				   struct buf *out);

/* Adds the address of a User ID: what stands in its last angle brackets, or all of it. */
void user_id_add_address(struct address_names *addresses, struct slice user_id);

#endif
