/*
 * One OpenPGP certificate of version 4 or 6, with what its signatures establish. Each stands by
 * itself, so that none can claim another's subkey or key ID. validity.h draws the conclusions.
 */
#ifndef CRYPTO_ENGINE_OPENPGP_CERTIFICATE_H
#define CRYPTO_ENGINE_OPENPGP_CERTIFICATE_H

#include "crypto/engine/openpgp/key_id.h"
#include "crypto/engine/operation.h"
#include "crypto/engine/record.h"
#include "crypto/rfc9580/certificate.h"
#include "crypto/rfc9580/signature.h"

enum key_usage {
	KEY_USAGE_SIGN = KEY_FLAG_SIGN,
	KEY_USAGE_ENCRYPT = KEY_FLAGS_ENCRYPT,
};

/* The primary key or a subkey, by itself: what befalls the primary key is not copied to subkeys. */
struct pgp_key {
	const struct component *component;
	const struct key_packet *packet;
	uint64_t id;
	int64_t created;
	/* Its secret is here. `private_key` is NULL if that is locked, or is for librnp alone. */
	bool secret;
	EVP_PKEY *private_key;

	/* The rest is set by validity.c. */
	bool bound;
	/* The body of the latest Direct Key or Subkey Binding signature, if there is one. */
	struct slice binding;
	unsigned usage;
	/* Of the key or its binding. INT64_MAX for never. */
	int64_t expires;
	bool revoked;
	bool weak;
};

/* One that is bound and not revoked. */
struct pgp_user_id {
	struct slice text;
	/* The body of its latest self-signature, and when that expires. */
	struct slice binding;
	int64_t expires;
	/* GnuPG's validity was asked for, and it has too little. */
	bool distrusted;
	/* GnuPG finds it fully valid: the user, or someone whom they trust, has certified it. */
	bool certified;
};

struct pgp_certificate {
	/* What it was read from. All slices point into this. */
	struct buf packets;
	struct certificate structure;
	/* In hexadecimal. */
	struct buf fingerprint;
	/* The primary key comes first. */
	ARRAY(struct pgp_key) keys;
	ARRAY(struct pgp_user_id) user_ids;
	/* As pgp_certificate_addresses() gave them when it was read. */
	struct address_names addresses;
	/* The binary fingerprints of its designated revokers that seem to have revoked a key. */
	ARRAY(struct slice) revokers;
	/* Not to be used for new mail, by its owner's word to GnuPG. */
	bool disabled;
};

struct pgp_certificates {
	ARRAY(struct pgp_certificate *) list;
};

/* From one binary key, or several copies of it. NULL if it is malformed or of another version. */
struct pgp_certificate *pgp_certificate_parse(struct slice packets, bool with_secrets);
/* Accepts NULL. */
void pgp_certificate_free(struct pgp_certificate *certificate);
void pgp_certificates_free(struct pgp_certificates *certificates);

static inline const struct pgp_key *
pgp_certificate_primary(const struct pgp_certificate *certificate)
{
	return &certificate->keys.items[0];
}

const struct pgp_key *pgp_certificate_find_key(const struct pgp_certificate *certificate,
					       uint64_t key_id);

/* Adds the addresses that it is accepted for at `time`. */
void pgp_certificate_addresses(const struct pgp_certificate *certificate, int64_t time,
			       struct address_names *addresses);

/* A subpacket of the Direct Key signature, or else of the latest User ID that has it. */
bool pgp_certificate_preference(const struct pgp_certificate *certificate, enum subpacket_type type,
				struct slice *value_r);

/* Gives a record the certificate's fingerprint, key IDs and addresses. */
void pgp_certificate_name_record(const struct pgp_certificate *certificate,
				 struct key_record *record);

/*
 * Appends Autocrypt's five packets: the primary key, one User ID and `key`, with their bindings.
 * Version 6 needs its Direct Key signature as a sixth.
 */
bool pgp_certificate_write_minimal(const struct pgp_certificate *certificate,
				   const struct pgp_key *key, struct slice address,
				   struct buf *out);

/* Adds the address of a User ID: what stands in its last angle brackets, or all of it. */
void user_id_add_address(struct address_names *addresses, struct slice user_id);

#endif
