/* The structure of OpenPGP messages of every version (RFC 9580 10.3). No keys are involved. */
#ifndef CRYPTO_RFC9580_MESSAGE_H
#define CRYPTO_RFC9580_MESSAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "crypto/rfc9580/packet.h"
#include "util/buf.h"
#include "util/slice.h"

enum rfc9580_result {
	RFC9580_OK,
	RFC9580_NO_KEY,
	/* Malformed, cut short, or failing its integrity check. */
	RFC9580_DAMAGED,
	/* An algorithm or packet version that this module does not read. */
	RFC9580_UNSUPPORTED,
	RFC9580_OVER_LIMIT,
	/* A passing failure: of a library, or of the agent that holds the key. */
	RFC9580_UNAVAILABLE,
};

enum rfc9580_container {
	/* No integrity protection: never to be opened. */
	RFC9580_CONTAINER_SED,
	RFC9580_CONTAINER_SEIPD_V1,
	RFC9580_CONTAINER_SEIPD_V2,
	/* The OCB packet of GnuPG 2.3 and later. */
	RFC9580_CONTAINER_LIBREPGP_AEAD,
};

/* An Encrypted Message, as slices of its packets. */
struct rfc9580_encrypted {
	/* Everything before the container; read it with rfc9580_recipient_next(). */
	struct slice session_keys;
	enum rfc9580_container container;
	struct packet data;
};

/* A Public Key Encrypted Session Key packet. */
struct rfc9580_recipient {
	/* 3 or 6. In version 3 the key ID is the 8 octets at offset 1 of packet.body. */
	unsigned version;
	struct packet packet;
	/* 0 for a hidden recipient. */
	uint64_t key_id;
	unsigned algorithm;
	/* The algorithm-specific fields. */
	struct slice fields;
};

/* What a message holds under its compression and signatures. Start from all zeros. */
struct rfc9580_content {
	/* The data of the one Literal Data packet, unchanged. */
	struct buf literal;
	/* That packet's file name, and whether its format is UTF-8 text. No signature covers them.
	 */
	struct buf file_name;
	bool is_utf8;
	/* Signature packets of any version over `literal`, fit to verify as a detached signature.
	 */
	struct buf signatures;
};

/* Accepts binary session key packets followed by one container, and nothing else. */
enum rfc9580_result rfc9580_encrypted_parse(struct slice packets,
					    struct rfc9580_encrypted *encrypted_r);

/* Takes the next readable recipient off a copy of `session_keys`. False at the end. */
bool rfc9580_recipient_next(struct slice *rest, struct rfc9580_recipient *recipient_r);

/* Whether an RSA, ElGamal or ECDH recipient has the fields of its algorithm, and no more. */
bool rfc9580_recipient_is_well_formed(const struct rfc9580_recipient *recipient);

/*
 * Reads a message that is not, or no longer, encrypted. It must hold exactly one literal, of
 * at most `max_size` bytes. Takes over `packets` and leaves it empty, so that a large literal is
 * not copied. On failure `content_r` stays empty.
 */
enum rfc9580_result rfc9580_content_read(struct buf *packets, size_t max_size,
					 struct rfc9580_content *content_r);

/* Appends a binary Literal Data packet, with no name and no date. */
void rfc9580_literal_write(struct buf *out, struct slice data);

/* Wipes and frees. */
void rfc9580_content_free(struct rfc9580_content *content);

#endif
