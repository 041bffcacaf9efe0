/* Opens Symmetrically Encrypted and Integrity Protected Data (RFC 9580 5.13), in place. */
#include "crypto/rfc9580/decrypt.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/err.h>

#define V2_PARAMETERS_SIZE 4
#define V2_SALT_SIZE 32
#define V2_MAX_CHUNK_OCTET 16
#define V2_INDEX_SIZE 8

/* RFC 9580 5.13.1. The "quick check" in the prefix is an oracle (13.4), so it is not made. */
static enum rfc9580_result open_v1(struct buf *body, const struct rfc9580_session_key *key)
{
	static const uint8_t zero_iv[EVP_MAX_IV_LENGTH];
	const struct cipher_algorithm *cipher = algorithm_cipher(key->cipher);
	struct slice mdc_header = SLICE("\xd3\x14");

	if (cipher == NULL)
		return RFC9580_UNSUPPORTED;
	buf_consume(body, 1);
	if (key->size != cipher->key_size ||
	    !algorithm_cfb_decrypt(cipher, key->key, zero_iv, body) ||
	    !algorithm_strip_sha1(body) || !slice_ends_with(buf_slice(body), mdc_header))
		return RFC9580_DAMAGED;
	buf_truncate(body, body->len - mdc_header.len);
	buf_consume(body, cipher->block_size + 2);
	return RFC9580_OK;
}

struct chunk_reader {
	struct aead aead;
	size_t chunk_size;
	/* The packet's type and parameters. */
	struct buf associated;
	/* The message key, then the nonce. */
	uint8_t derived[CIPHER_KEY_MAX + AEAD_NONCE_MAX];
	uint64_t index;
};

static bool open_chunk(struct chunk_reader *reader, char *data, size_t len)
{
	uint8_t *nonce = reader->derived + reader->aead.key_size;

	for (unsigned i = 0; i < V2_INDEX_SIZE; i++)
		nonce[reader->aead.nonce_size - 1 - i] = (uint8_t)(reader->index >> (8 * i));
	reader->index++;
	return aead_open(&reader->aead, nonce, buf_slice(&reader->associated), data, len);
}

/* Opens the chunks from `offset` on, and leaves only their cleartext in `body`. */
static bool open_chunks(struct chunk_reader *reader, struct buf *body, size_t offset)
{
	size_t final_tag = body->len - AEAD_TAG_SIZE;
	size_t total = 0;

	while (offset < final_tag) {
		size_t len;

		if (final_tag - offset < AEAD_TAG_SIZE)
			return false;
		len = MIN_OF(reader->chunk_size, final_tag - offset - AEAD_TAG_SIZE);
		if (!open_chunk(reader, body->data + offset, len))
			return false;
		memmove(body->data + total, body->data + offset, len);
		total += len;
		offset += len + AEAD_TAG_SIZE;
	}
	/* The last tag covers the length, and so exposes a message that was cut at a chunk. */
	pack_u64(&reader->associated, total);
	if (!open_chunk(reader, body->data + final_tag, 0))
		return false;
	buf_truncate(body, total);
	return true;
}

/* RFC 9580 5.13.2 */
static enum rfc9580_result open_v2(struct buf *body, const struct rfc9580_session_key *key)
{
	struct unpack in = unpack_start(slice_skip(buf_slice(body), 1));
	unsigned cipher = unpack_u8(&in);
	unsigned mode = unpack_u8(&in);
	unsigned chunk_octet = unpack_u8(&in);
	struct slice salt = unpack_raw(&in, V2_SALT_SIZE);
	struct chunk_reader reader = {0};
	bool ok;

	if (in.failed || in.rest.len < AEAD_TAG_SIZE || chunk_octet > V2_MAX_CHUNK_OCTET)
		return RFC9580_DAMAGED;
	if (!aead_choose(cipher, mode, &reader.aead))
		return RFC9580_UNSUPPORTED;
	reader.chunk_size = (size_t)64 << chunk_octet;
	pack_u8(&reader.associated, 0xc0 | PACKET_SEIPD);
	buf_add(&reader.associated, slice_head(buf_slice(body), V2_PARAMETERS_SIZE));
	ok = key->size == reader.aead.key_size &&
	     algorithm_hkdf(EVP_sha256(), slice_make(key->key, key->size), salt,
			    buf_slice(&reader.associated), reader.derived,
			    key->size + reader.aead.nonce_size - V2_INDEX_SIZE) &&
	     aead_start(&reader.aead, reader.derived, false) &&
	     open_chunks(&reader, body, V2_PARAMETERS_SIZE + V2_SALT_SIZE);
	aead_end(&reader.aead);
	buf_free(&reader.associated);
	wipe(reader.derived, sizeof(reader.derived));
	return ok ? RFC9580_OK : RFC9580_DAMAGED;
}

enum rfc9580_result rfc9580_decrypt(const struct rfc9580_encrypted *encrypted,
				    const struct rfc9580_session_key *key, size_t max_size,
				    struct rfc9580_content *content_r)
{
	struct buf body = {0};
	enum rfc9580_result result;

	*content_r = (struct rfc9580_content){0};
	if (encrypted->data.type != PACKET_SEIPD)
		return RFC9580_UNSUPPORTED;
	packet_append_body(&body, &encrypted->data);
	result = encrypted->container == RFC9580_CONTAINER_SEIPD_V2 ? open_v2(&body, key)
								    : open_v1(&body, key);
	if (result == RFC9580_OK)
		result = rfc9580_content_read(&body, max_size, content_r);
	buf_free(&body);
	ERR_clear_error();
	return result;
}
