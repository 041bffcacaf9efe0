/* Opens integrity-protected data in place: that of RFC 9580 5.13, and LibrePGP's OCB packet. */
#include "crypto/rfc9580/decrypt.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/err.h>

#define V2_SALT_SIZE 32
#define V2_MAX_CHUNK_OCTET 16
#define LIBREPGP_MAX_CHUNK_OCTET 56
/* Of both chunked packets: the version, cipher, mode and chunk size. */
#define PARAMETERS_SIZE 4
#define INDEX_SIZE 8

/* RFC 9580 5.13.1. The "quick check" in the prefix is an oracle (13.4), so it is not made. */
static enum rfc9580_result open_v1(struct buf *body, const struct rfc9580_session_key *key)
{
	static const uint8_t zero_iv[EVP_MAX_IV_LENGTH];
	const struct cipher_algorithm *cipher = algorithm_cipher(key->cipher);
	struct slice mdc_header = SLICE("\xd3\x14");

	if (cipher == NULL)
		return RFC9580_UNSUPPORTED;
	buf_consume(body, 1);
	if (key->size != cipher->key_size || body->len == 0)
		return RFC9580_DAMAGED;
	if (!algorithm_cfb_decrypt(cipher, key->key, zero_iv, body))
		return RFC9580_UNAVAILABLE;
	if (!algorithm_strip_sha1(body) || !slice_ends_with(buf_slice(body), mdc_header))
		return RFC9580_DAMAGED;
	buf_truncate(body, body->len - mdc_header.len);
	buf_consume(body, cipher->block_size + 2);
	return RFC9580_OK;
}

struct chunk_reader {
	enum packet_type type;
	struct aead aead;
	uint64_t chunk_size;
	/* The message key, then the nonce of the first chunk. */
	uint8_t secrets[CIPHER_KEY_MAX + AEAD_NONCE_MAX];
	/* Starts with the packet's type and parameters. */
	struct buf associated;
	uint64_t index;
};

/* Sets the associated data and the nonce of the next chunk. */
static void start_chunk(struct chunk_reader *reader, uint8_t *nonce_r)
{
	size_t size = reader->aead.nonce_size;

	memcpy(nonce_r, reader->secrets + reader->aead.key_size, size);
	for (unsigned i = 0; i < INDEX_SIZE; i++)
		nonce_r[size - 1 - i] ^= (uint8_t)(reader->index >> (8 * i));
	buf_truncate(&reader->associated, 1 + PARAMETERS_SIZE);
	if (reader->type == PACKET_LIBREPGP_AEAD)
		pack_u64(&reader->associated, reader->index);
	reader->index++;
}

/* Opens the chunks from `offset` on, and leaves only their cleartext in `body`. */
static bool open_chunks(struct chunk_reader *reader, struct buf *body, size_t offset)
{
	size_t final_tag = body->len - AEAD_TAG_SIZE;
	uint8_t nonce[AEAD_NONCE_MAX];
	size_t total = 0;

	while (offset < final_tag) {
		size_t len;

		if (final_tag - offset < AEAD_TAG_SIZE)
			return false;
		len = (size_t)MIN_OF(reader->chunk_size, final_tag - offset - AEAD_TAG_SIZE);
		start_chunk(reader, nonce);
		if (!aead_open(&reader->aead, nonce, buf_slice(&reader->associated),
			       body->data + offset, len))
			return false;
		memmove(body->data + total, body->data + offset, len);
		total += len;
		offset += len + AEAD_TAG_SIZE;
	}
	/* The last tag covers the length, and so exposes a message that was cut at a chunk. */
	start_chunk(reader, nonce);
	pack_u64(&reader->associated, total);
	if (!aead_open(&reader->aead, nonce, buf_slice(&reader->associated), body->data + final_tag,
		       0))
		return false;
	buf_truncate(body, total);
	return true;
}

/* RFC 9580 derives the key and the nonce from a salt. LibrePGP sends the nonce in its place. */
static bool derive_secrets(struct chunk_reader *reader, const struct rfc9580_session_key *key,
			   struct slice start)
{
	if (reader->type == PACKET_SEIPD)
		return algorithm_hkdf(EVP_sha256(), slice_make(key->key, key->size), start,
				      buf_slice(&reader->associated), reader->secrets,
				      key->size + reader->aead.nonce_size - INDEX_SIZE);
	memcpy(reader->secrets, key->key, key->size);
	memcpy(reader->secrets + key->size, start.data, start.len);
	return true;
}

/* RFC 9580 5.13.2, and the packet that it grew out of. */
static enum rfc9580_result open_chunked(enum packet_type type, struct buf *body,
					const struct rfc9580_session_key *key)
{
	struct unpack in = unpack_start(slice_skip(buf_slice(body), 1));
	unsigned cipher = unpack_u8(&in);
	unsigned mode = unpack_u8(&in);
	unsigned chunk_octet = unpack_u8(&in);
	struct chunk_reader reader = {.type = type};
	enum rfc9580_result result = RFC9580_UNAVAILABLE;

	if (in.failed ||
	    chunk_octet > (type == PACKET_SEIPD ? V2_MAX_CHUNK_OCTET : LIBREPGP_MAX_CHUNK_OCTET))
		return RFC9580_DAMAGED;
	if (!aead_choose(cipher, mode, &reader.aead))
		return RFC9580_UNSUPPORTED;

	struct slice start =
		unpack_raw(&in, type == PACKET_SEIPD ? V2_SALT_SIZE : reader.aead.nonce_size);

	if (in.failed || in.rest.len < AEAD_TAG_SIZE || key->size != reader.aead.key_size)
		return RFC9580_DAMAGED;
	reader.chunk_size = (uint64_t)64 << chunk_octet;
	pack_u8(&reader.associated, 0xc0 | type);
	buf_add(&reader.associated, slice_head(buf_slice(body), PARAMETERS_SIZE));
	if (derive_secrets(&reader, key, start) && aead_start(&reader.aead, reader.secrets, false))
		result = open_chunks(&reader, body, body->len - in.rest.len) ? RFC9580_OK
									     : RFC9580_DAMAGED;
	aead_end(&reader.aead);
	buf_free(&reader.associated);
	wipe(reader.secrets, sizeof(reader.secrets));
	return result;
}

enum rfc9580_result rfc9580_decrypt(const struct rfc9580_encrypted *encrypted,
				    const struct rfc9580_session_key *key, size_t max_size,
				    struct rfc9580_content *content_r)
{
	struct buf body = {0};
	enum rfc9580_result result;

	*content_r = (struct rfc9580_content){0};
	if (encrypted->container == RFC9580_CONTAINER_SED)
		return RFC9580_UNSUPPORTED;
	packet_append_body(&body, &encrypted->data);
	result = encrypted->container == RFC9580_CONTAINER_SEIPD_V1
			 ? open_v1(&body, key)
			 : open_chunked(encrypted->data.type, &body, key);
	if (result == RFC9580_OK && key->random)
		result = RFC9580_DAMAGED;
	if (result == RFC9580_OK)
		result = rfc9580_content_read(&body, max_size, content_r);
	buf_free(&body);
	ERR_clear_error();
	return result;
}
