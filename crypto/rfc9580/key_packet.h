/* Key packets of version 4 and 6 (RFC 9580 5.5), and their OpenSSL keys. Private to this folder. */
#ifndef CRYPTO_RFC9580_KEY_PACKET_H
#define CRYPTO_RFC9580_KEY_PACKET_H

#include "crypto/rfc9580/packet.h"

#include <openssl/evp.h>

enum key_algorithm {
	KEY_RSA = 1,
	KEY_RSA_ENCRYPT_ONLY = 2,
	KEY_RSA_SIGN_ONLY = 3,
	KEY_ELGAMAL = 16,
	KEY_DSA = 17,
	KEY_ECDH = 18,
	KEY_ECDSA = 19,
	KEY_EDDSA_LEGACY = 22,
	KEY_X25519 = 25,
	KEY_X448 = 26,
	KEY_ED25519 = 27,
	KEY_ED448 = 28,
};

/* Its slices point into the packet. */
struct key_packet {
	unsigned version;
	enum key_algorithm algorithm;
	int64_t created;
	uint8_t fingerprint[32];
	/* The body of the Public Key packet, and the algorithm-specific end of that. */
	struct slice public_body;
	struct slice material;
	/* What a Secret Key packet adds, from the S2K usage octet on; otherwise empty. */
	struct slice secret;
	/* Of the algorithms that have them: the curve's OID and ECDH's KDF parameters. */
	struct slice curve;
	struct slice kdf;
};

bool key_packet_is_key(enum packet_type type);
bool key_packet_is_primary(enum packet_type type);

/* False if it is malformed, of another version, or of version 4 and an unknown algorithm. */
bool key_packet_parse(const struct packet *packet, struct key_packet *key_r);

struct slice key_packet_fingerprint(const struct key_packet *key);
const char *key_packet_algorithm_name(const struct key_packet *key);

/* Whether it has a secret that needs no passphrase. */
bool key_packet_is_unlocked(const struct key_packet *key);

/* Appends the key as it enters a fingerprint or a signature (RFC 9580 5.2.4). */
void key_packet_write_hashed(struct buf *out, const struct key_packet *key);

/* Each returns a key for EVP_PKEY_free(), or NULL if it is malformed or not supported. */
EVP_PKEY *key_packet_public(const struct key_packet *key);
EVP_PKEY *key_packet_private(const struct key_packet *key);
/* A sender's ephemeral key on the curve of `key`; `point` is in wire format, less any MPI size. */
EVP_PKEY *key_packet_ephemeral(const struct key_packet *key, struct slice point);

#endif
