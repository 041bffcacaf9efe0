/* Key packets of version 4 and 6 (RFC 9580 5.5), and their OpenSSL keys. */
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

/* RFC 9580 5.2.3.29 */
#define KEY_FLAG_SIGN 0x02
#define KEY_FLAGS_ENCRYPT 0x0c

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

/* RFC 9580 9.1: RSA has two obsolete numbers besides its own. */
static inline enum key_algorithm key_algorithm_family(enum key_algorithm algorithm)
{
	return algorithm == KEY_RSA_ENCRYPT_ONLY || algorithm == KEY_RSA_SIGN_ONLY ? KEY_RSA
										   : algorithm;
}

bool key_packet_is_key(enum packet_type type);
bool key_packet_is_primary(enum packet_type type);

/* False if it is malformed, of another version, or of version 4 and an unknown algorithm. */
bool key_packet_parse(const struct packet *packet, struct key_packet *key_r);

struct slice key_packet_fingerprint(const struct key_packet *key);
uint64_t key_packet_id(const struct key_packet *key);
const char *key_packet_algorithm_name(const struct key_packet *key);

/* Whether it is of version 4, and of an algorithm that was there before RFC 9580. */
bool key_packet_is_classic(const struct key_packet *key);

/* What its algorithm can do, as key flags. */
unsigned key_packet_abilities(const struct key_packet *key);

/* The size of the modulus of an RSA, DSA or ElGamal key; 0 for a key on a curve. */
unsigned key_packet_modulus_bits(const struct key_packet *key);

/* The least size of a digest that it may sign (RFC 9580 5.2.3.2 to 5.2.3.5). */
unsigned key_packet_digest_bits(const struct key_packet *key);

/* Whether it has a secret, and not GnuPG's stub for one that is offline or on a card. */
bool key_packet_has_secret(const struct key_packet *key);
/* Whether it has a secret that needs no passphrase. */
bool key_packet_is_unlocked(const struct key_packet *key);

/* Whether the checksum of an unlocked version 4 secret is wrong. */
bool key_packet_secret_is_damaged(const struct key_packet *key);

/* Appends the key as it enters a fingerprint or a signature (RFC 9580 5.2.4). */
void key_packet_write_hashed(struct buf *out, const struct key_packet *key);

/* Each returns a key for EVP_PKEY_free(), or NULL if it is malformed or not supported. */
EVP_PKEY *key_packet_public(const struct key_packet *key);
EVP_PKEY *key_packet_private(const struct key_packet *key);
/* A sender's ephemeral key on the curve of `key`; `point` is in wire format, less any MPI size. */
EVP_PKEY *key_packet_ephemeral(const struct key_packet *key, struct slice point);
/* The point of an Ed25519Legacy key. Empty for any other key. */
struct slice key_packet_legacy_point(const struct key_packet *key);

#endif
