/* Signature packets of versions 3, 4 and 6 (RFC 9580 5.2): what they say, and whether they fit. */
#ifndef CRYPTO_RFC9580_SIGNATURE_H
#define CRYPTO_RFC9580_SIGNATURE_H

#include "crypto/rfc9580/key_packet.h"

enum signature_type {
	SIGNATURE_BINARY = 0x00,
	SIGNATURE_TEXT = 0x01,
	SIGNATURE_GENERIC_CERTIFICATION = 0x10,
	SIGNATURE_POSITIVE_CERTIFICATION = 0x13,
	SIGNATURE_SUBKEY_BINDING = 0x18,
	SIGNATURE_PRIMARY_KEY_BINDING = 0x19,
	SIGNATURE_DIRECT_KEY = 0x1f,
	SIGNATURE_KEY_REVOCATION = 0x20,
	SIGNATURE_SUBKEY_REVOCATION = 0x28,
	SIGNATURE_CERTIFICATION_REVOCATION = 0x30,
};

enum subpacket_type {
	SUBPACKET_CREATION_TIME = 2,
	SUBPACKET_EXPIRATION_TIME = 3,
	SUBPACKET_KEY_EXPIRATION_TIME = 9,
	SUBPACKET_REVOCATION_KEY = 12,
	SUBPACKET_ISSUER_KEY_ID = 16,
	SUBPACKET_PREFERRED_COMPRESSION = 22,
	SUBPACKET_KEY_FLAGS = 27,
	SUBPACKET_FEATURES = 30,
	SUBPACKET_EMBEDDED_SIGNATURE = 32,
	SUBPACKET_ISSUER_FINGERPRINT = 33,
	SUBPACKET_INTENDED_RECIPIENT = 35,
	SUBPACKET_PREFERRED_AEAD = 39,
};

/* Its slices point into the packet. */
struct signature_packet {
	unsigned version;
	enum signature_type type;
	enum key_algorithm algorithm;
	unsigned hash;
	/* What the digest takes of the packet, and the subpackets among that. */
	struct slice hashed;
	struct slice subpackets;
	struct slice salt;
	struct slice digest_start;
	struct slice material;

	/* From hashed subpackets only. A lifetime is in seconds, and 0 for no end. */
	int64_t created;
	uint32_t lifetime;
	uint32_t key_lifetime;
	bool has_key_flags;
	unsigned key_flags;
	/* These prove themselves, so they may also be unhashed. The fingerprint outranks the ID. */
	struct slice issuer;
	uint64_t issuer_key_id;
	struct slice embedded;
};

/* False unless it is well formed, dated, and free of unknown critical subpackets. */
bool signature_packet_parse(struct slice body, struct signature_packet *signature_r);

/* Whether it names `key` as its issuer, or names none. */
bool signature_packet_may_be_by(const struct signature_packet *signature,
				const struct key_packet *key);

/* Takes the next subpacket of this type off a copy of `subpackets`. */
bool signature_packet_next_subpacket(struct slice *rest, enum subpacket_type type,
				     struct slice *value_r);

/* RFC 9580 5.2.4. Of the signature it needs only `version`, `salt` and `hashed`. */
bool signature_packet_digest(const struct signature_packet *signature, const EVP_MD *algorithm,
			     struct slice data, unsigned char *digest_r);

/*
 * Whether `key` made it over exactly these bytes: the caller makes text canonical. What its
 * algorithms, times and key are worth is not asked here.
 */
bool signature_packet_fits(const struct signature_packet *signature, const struct key_packet *key,
			   struct slice data);

#endif
