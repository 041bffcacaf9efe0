/* Recovers a session key from Public Key Encrypted Session Key packets (RFC 9580 5.1). */
#include "crypto/rfc9580/session_key.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/rsa_block.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/err.h>
#include <openssl/rand.h>

/* One key tried on one packet. Its buffers hold secrets. */
struct trial {
	const struct rfc9580_secret *own;
	const struct key_packet *key;
	unsigned packet_version;
	struct unpack fields;
	/* What the private key yields. */
	struct buf secret;
	/* The session key, after its cipher's ID if the packet is of version 3. */
	struct buf encoded;
};

static bool agree(EVP_PKEY *pkey, EVP_PKEY *ephemeral, struct buf *out)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pkey, NULL);
	size_t len = 0;
	bool ok = context != NULL && EVP_PKEY_derive_init(context) > 0 &&
		  EVP_PKEY_derive_set_peer(context, ephemeral) > 0 &&
		  EVP_PKEY_derive(context, NULL, &len) > 0 &&
		  EVP_PKEY_derive(context, (unsigned char *)buf_reserve(out, len), &len) > 0;

	if (ok)
		buf_commit(out, len);
	EVP_PKEY_CTX_free(context);
	return ok;
}

/* RFC 9580 11.4: of a point in wire format, only x enters the KDF. */
static void keep_x_coordinate(struct buf *point)
{
	bool has_y = slice_starts_with(buf_slice(point), SLICE("\x04"));

	buf_consume(point, 1);
	if (has_y)
		buf_truncate(point, point->len / 2);
}

/* The point is checked here even for an agent: one off the curve could draw the key out. */
static enum rfc9580_result derive_shared_secret(struct trial *trial, struct slice point)
{
	const struct rfc9580_secret *own = trial->own;
	EVP_PKEY *ephemeral = key_packet_ephemeral(trial->key, point);
	enum rfc9580_result result = RFC9580_UNSUPPORTED;
	bool unpadded = false;

	if (ephemeral == NULL) {
		/* The point is to blame only if our own, on the same curve, is taken. */
		ephemeral = key_packet_public(trial->key);
		if (ephemeral != NULL)
			result = RFC9580_NO_KEY;
	} else if (own->private_key != NULL) {
		result = agree(own->private_key, ephemeral, &trial->secret) ? RFC9580_OK
									    : RFC9580_NO_KEY;
	} else if (own->agent != NULL && trial->key->algorithm == KEY_ECDH) {
		result = own->agent(own->agent_context, point, &trial->secret, &unpadded);
		keep_x_coordinate(&trial->secret);
	}
	EVP_PKEY_free(ephemeral);
	return result;
}

/* RFC 9580 5.1.3: the sum covers the key, but not the cipher's ID. */
static bool strip_checksum(struct trial *trial)
{
	struct slice encoded = buf_slice(&trial->encoded);

	if (!wire_ends_with_checksum(slice_skip(encoded, trial->packet_version == 3 ? 1 : 0)))
		return false;
	buf_truncate(&trial->encoded, encoded.len - 2);
	return true;
}

static bool strip_padding(struct buf *padded)
{
	struct slice all = buf_slice(padded);
	size_t count = all.len > 0 ? wire_octets(all)[all.len - 1] : 0;

	if (count == 0 || count > all.len)
		return false;
	for (size_t i = all.len - count; i < all.len; i++) {
		if (wire_octets(all)[i] != count)
			return false;
	}
	buf_truncate(padded, all.len - count);
	return true;
}

/* RFC 9580 11.4 and 11.5 */
static bool derive_ecdh_key(const struct trial *trial, const EVP_MD *digest, uint8_t *key_r)
{
	const struct key_packet *key = trial->key;
	struct buf input = {0};
	bool ok;

	pack_u32(&input, 1);
	buf_add(&input, buf_slice(&trial->secret));
	pack_u8(&input, (uint8_t)key->curve.len);
	buf_add(&input, key->curve);
	pack_u8(&input, KEY_ECDH);
	pack_u8(&input, (uint8_t)key->kdf.len);
	buf_add(&input, key->kdf);
	buf_add(&input, SLICE("Anonymous Sender    "));
	buf_add(&input, key_packet_fingerprint(key));
	ok = EVP_Digest(input.data, input.len, key_r, NULL, digest, NULL) > 0;
	buf_free(&input);
	return ok;
}

static enum rfc9580_result open_ecdh(struct trial *trial)
{
	struct unpack kdf = unpack_start(slice_skip(trial->key->kdf, 1));
	const struct hash_algorithm *hash = algorithm_hash(unpack_u8(&kdf));
	const struct cipher_algorithm *cipher = algorithm_cipher(unpack_u8(&kdf));
	struct slice point = wire_mpi(&trial->fields);
	struct slice wrapped = wire_counted(&trial->fields);
	uint8_t key[EVP_MAX_MD_SIZE];
	enum rfc9580_result result;

	if (hash == NULL || cipher == NULL || EVP_MD_get_size(hash->digest()) < CIPHER_KEY_MAX)
		return RFC9580_UNSUPPORTED;
	result = unpack_done(&trial->fields) ? derive_shared_secret(trial, point) : RFC9580_NO_KEY;
	if (result == RFC9580_OK && !(derive_ecdh_key(trial, hash->digest(), key) &&
				      algorithm_unwrap(cipher, key, wrapped, &trial->encoded) &&
				      strip_padding(&trial->encoded) && strip_checksum(trial)))
		result = RFC9580_NO_KEY;
	wipe(key, sizeof(key));
	return result;
}

/* RFC 9580 5.1.6 and 5.1.7 */
static enum rfc9580_result open_montgomery(struct trial *trial)
{
	bool x448 = trial->key->algorithm == KEY_X448;
	const struct cipher_algorithm *cipher =
		algorithm_cipher(x448 ? CIPHER_AES_256 : CIPHER_AES_128);
	struct slice info = x448 ? SLICE("OpenPGP X448") : SLICE("OpenPGP X25519");
	struct slice point = unpack_raw(&trial->fields, trial->key->material.len);
	struct slice wrapped = wire_counted(&trial->fields);
	uint8_t key[CIPHER_KEY_MAX];
	enum rfc9580_result result;

	result = unpack_done(&trial->fields) ? derive_shared_secret(trial, point) : RFC9580_NO_KEY;
	if (result != RFC9580_OK)
		return result;
	if (trial->packet_version == 3) {
		buf_add(&trial->encoded, slice_head(wrapped, 1));
		wrapped = slice_skip(wrapped, 1);
	}
	buf_splice(&trial->secret, 0, 0, trial->key->material);
	buf_splice(&trial->secret, 0, 0, point);
	if (!algorithm_hkdf(x448 ? EVP_sha512() : EVP_sha256(), buf_slice(&trial->secret),
			    SLICE(""), info, key, cipher->key_size) ||
	    !algorithm_unwrap(cipher, key, wrapped, &trial->encoded))
		result = RFC9580_NO_KEY;
	wipe(key, sizeof(key));
	return result;
}

static enum rfc9580_result decode(const struct trial *trial, struct rfc9580_session_key *key_r)
{
	struct unpack in = unpack_start(buf_slice(&trial->encoded));

	if (trial->packet_version == 3)
		key_r->cipher = unpack_u8(&in);
	if (!unpack_more(&in) || in.rest.len > sizeof(key_r->key))
		return RFC9580_NO_KEY;
	key_r->size = in.rest.len;
	key_r->random = false;
	memcpy(key_r->key, in.rest.data, in.rest.len);
	return RFC9580_OK;
}

static enum rfc9580_result open_agreed(const struct rfc9580_recipient *recipient,
				       const struct rfc9580_secret *own,
				       struct rfc9580_session_key *key_r)
{
	struct trial trial = {.own = own,
			      .key = own->key,
			      .packet_version = recipient->version,
			      .fields = unpack_start(recipient->fields)};
	enum rfc9580_result result =
		own->key->algorithm == KEY_ECDH ? open_ecdh(&trial) : open_montgomery(&trial);

	if (result == RFC9580_OK)
		result = decode(&trial, key_r);
	buf_free(&trial.secret);
	buf_free(&trial.encoded);
	return result;
}

bool rfc9580_session_key_invent(const struct rfc9580_encrypted *encrypted,
				struct rfc9580_session_key *key_r)
{
	struct unpack parameters = unpack_start(slice_skip(encrypted->data.body, 1));
	unsigned cipher = encrypted->container == RFC9580_CONTAINER_SEIPD_V1
				  ? CIPHER_AES_256
				  : unpack_u8(&parameters);

	*key_r = (struct rfc9580_session_key){cipher, algorithm_key_size(cipher), .random = true};
	return RAND_priv_bytes(key_r->key, sizeof(key_r->key)) > 0;
}

enum rfc9580_result rfc9580_session_key_recover(const struct rfc9580_encrypted *encrypted,
						const struct rfc9580_recipient *recipient,
						const struct rfc9580_secret *own,
						struct rfc9580_session_key *key_r)
{
	enum rfc9580_result result = RFC9580_UNSUPPORTED;

	if (!rfc9580_session_key_invent(encrypted, key_r))
		return RFC9580_UNAVAILABLE;
	switch (own->key->algorithm) {
	case KEY_RSA:
	case KEY_RSA_ENCRYPT_ONLY:
		result = rsa_block_open(recipient, own,
					encrypted->container != RFC9580_CONTAINER_SEIPD_V1, key_r);
		break;
	case KEY_ECDH:
	case KEY_X25519:
	case KEY_X448:
		result = open_agreed(recipient, own, key_r);
		break;
	default:
		break;
	}
	ERR_clear_error();
	return result;
}
