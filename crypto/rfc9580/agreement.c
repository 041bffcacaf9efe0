/* From an ephemeral key to the key that wraps a session key, for reading and for writing. */
#include "crypto/rfc9580/agreement.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#define WRAP_BLOCK_SIZE 8

/* The caller wipes it. */
struct wrapping {
	const struct cipher_algorithm *cipher;
	uint8_t key[EVP_MAX_MD_SIZE];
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
static enum rfc9580_result derive_shared_secret(const struct rfc9580_secret *own,
						struct slice point, struct buf *shared)
{
	EVP_PKEY *ephemeral = key_packet_ephemeral(own->key, point);
	enum rfc9580_result result = RFC9580_UNSUPPORTED;
	bool unpadded = false;

	if (ephemeral == NULL) {
		/* The point is to blame only if our own, on the same curve, is taken. */
		ephemeral = key_packet_public(own->key);
		if (ephemeral != NULL)
			result = RFC9580_NO_KEY;
	} else if (own->private_key != NULL) {
		result = agree(own->private_key, ephemeral, shared) ? RFC9580_OK : RFC9580_NO_KEY;
	} else if (own->agent != NULL && own->key->algorithm == KEY_ECDH) {
		result = own->agent(own->agent_context, point, shared, &unpadded);
		keep_x_coordinate(shared);
	}
	EVP_PKEY_free(ephemeral);
	return result;
}

/* RFC 9580 11.4 and 11.5 */
static bool derive_for_ecdh(const struct key_packet *key, struct slice shared,
			    struct wrapping *wrapping_r)
{
	struct unpack kdf = unpack_start(slice_skip(key->kdf, 1));
	const struct hash_algorithm *hash = algorithm_hash(unpack_u8(&kdf));
	struct buf input = {0};

	wrapping_r->cipher = algorithm_cipher(unpack_u8(&kdf));
	if (hash == NULL || wrapping_r->cipher == NULL || wrapping_r->cipher->wrap == NULL ||
	    EVP_MD_get_size(hash->digest()) < CIPHER_KEY_MAX)
		return false;
	pack_u32(&input, 1);
	buf_add(&input, shared);
	wire_put_counted(&input, key->curve);
	pack_u8(&input, KEY_ECDH);
	wire_put_counted(&input, key->kdf);
	buf_add(&input, SLICE("Anonymous Sender    "));
	buf_add(&input, key_packet_fingerprint(key));

	bool ok =
		EVP_Digest(input.data, input.len, wrapping_r->key, NULL, hash->digest(), NULL) > 0;

	buf_free(&input);
	return ok;
}

/* RFC 9580 5.1.6 and 5.1.7 */
static bool derive_for_montgomery(const struct key_packet *key, struct slice point,
				  struct slice shared, struct wrapping *wrapping_r)
{
	bool x448 = key->algorithm == KEY_X448;
	struct buf input = {0};

	wrapping_r->cipher = algorithm_cipher(x448 ? CIPHER_AES_256 : CIPHER_AES_128);
	buf_add(&input, point);
	buf_add(&input, key->material);
	buf_add(&input, shared);

	bool ok = algorithm_hkdf(x448 ? EVP_sha512() : EVP_sha256(), buf_slice(&input), SLICE(""),
				 x448 ? SLICE("OpenPGP X448") : SLICE("OpenPGP X25519"),
				 wrapping_r->key, wrapping_r->cipher->key_size);

	buf_free(&input);
	return ok;
}

static bool derive_wrapping(const struct key_packet *key, struct slice point, struct slice shared,
			    struct wrapping *wrapping_r)
{
	return key->algorithm == KEY_ECDH ? derive_for_ecdh(key, shared, wrapping_r)
					  : derive_for_montgomery(key, point, shared, wrapping_r);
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

enum rfc9580_result agreement_unwrap(const struct rfc9580_secret *own, struct slice point,
				     struct slice wrapped, struct buf *out)
{
	struct wrapping wrapping;
	struct buf shared = {0};
	enum rfc9580_result result = derive_shared_secret(own, point, &shared);

	if (result == RFC9580_OK &&
	    !derive_wrapping(own->key, point, buf_slice(&shared), &wrapping))
		result = RFC9580_UNSUPPORTED;
	if (result == RFC9580_OK &&
	    !(algorithm_key_wrap(wrapping.cipher, wrapping.key, false, wrapped, out) &&
	      (own->key->algorithm != KEY_ECDH || strip_padding(out))))
		result = RFC9580_NO_KEY;
	wipe(&wrapping, sizeof(wrapping));
	buf_free(&shared);
	return result;
}

/* Makes an ephemeral key on the recipient's curve. */
static bool agree_anew(const struct key_packet *recipient, struct buf *point, struct buf *shared)
{
	EVP_PKEY *peer = key_packet_public(recipient), *ephemeral = NULL;
	EVP_PKEY_CTX *context = peer != NULL ? EVP_PKEY_CTX_new_from_pkey(NULL, peer, NULL) : NULL;
	unsigned char *encoded = NULL;
	bool ok = context != NULL && EVP_PKEY_keygen_init(context) > 0 &&
		  EVP_PKEY_generate(context, &ephemeral) > 0 && agree(ephemeral, peer, shared);
	size_t size = ok ? EVP_PKEY_get1_encoded_public_key(ephemeral, &encoded) : 0;

	if (size > 0 && recipient->algorithm == KEY_ECDH && EVP_PKEY_is_a(peer, "X25519"))
		buf_add_str(point, NATIVE_POINT_PREFIX);
	buf_add(point, slice_make(encoded, size));
	OPENSSL_free(encoded);
	EVP_PKEY_CTX_free(context);
	EVP_PKEY_free(ephemeral);
	EVP_PKEY_free(peer);
	return size > 0;
}

bool agreement_wrap(const struct key_packet *recipient, struct slice encoded, struct buf *point,
		    struct buf *wrapped)
{
	size_t padding = recipient->algorithm == KEY_ECDH
				 ? WRAP_BLOCK_SIZE - encoded.len % WRAP_BLOCK_SIZE
				 : 0;
	struct buf shared = {0}, padded = {0};
	struct wrapping wrapping;

	buf_add(&padded, encoded);
	for (size_t i = 0; i < padding; i++)
		pack_u8(&padded, (uint8_t)padding);

	bool ok = agree_anew(recipient, point, &shared) &&
		  derive_wrapping(recipient, buf_slice(point), buf_slice(&shared), &wrapping) &&
		  algorithm_key_wrap(wrapping.cipher, wrapping.key, true, buf_slice(&padded),
				     wrapped);

	wipe(&wrapping, sizeof(wrapping));
	buf_free(&shared);
	buf_free(&padded);
	return ok;
}
