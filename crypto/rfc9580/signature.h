/* Version 6 Signature packets (RFC 9580 5.2) and their mathematics. Private to this folder. */
#ifndef CRYPTO_RFC9580_SIGNATURE_H
#define CRYPTO_RFC9580_SIGNATURE_H

#include "crypto/rfc9580/key_packet.h"
#include "crypto/rfc9580/verify.h"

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

#define KEY_FLAG_SIGN 0x02

/* Its slices point into the packet. */
struct signature_packet {
	enum signature_type type;
	enum key_algorithm algorithm;
	unsigned hash;
	/* The body through the hashed subpackets, and those alone. */
	struct slice hashed;
	struct slice subpackets;
	struct slice salt;
	struct slice digest_start;
	struct slice material;

	/* From hashed subpackets only. A lifetime is in seconds, and 0 for no end. */
	int64_t created;
	uint32_t lifetime;
	uint32_t key_lifetime;
	struct slice key_flags;
	bool names_recipients;
	/* These prove themselves, so they may also be unhashed. */
	struct slice issuer;
	uint64_t issuer_key_id;
	struct slice embedded;
};

/* False unless it is of version 6, well formed, dated, and free of unknown critical subpackets. */
bool signature_packet_parse(struct slice body, struct signature_packet *signature_r);

/* Whether it names `key` as its issuer, or names none. */
bool signature_packet_may_be_by(const struct signature_packet *signature,
				const struct key_packet *key);

/* Takes the next Intended Recipient Fingerprint off a copy of `subpackets`. */
bool signature_packet_next_recipient(struct slice *rest, struct slice *fingerprint_r);

/* Whether `key` made it over `data`, with sound algorithms. Times and trust are the caller's. */
enum rfc9580_verdict signature_packet_check(const struct signature_packet *signature,
					    const struct key_packet *key, struct slice data);

#endif
