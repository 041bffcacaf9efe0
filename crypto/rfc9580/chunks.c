/* Opens and seals chunks, each with its own nonce and tag. */
#include "crypto/rfc9580/chunks.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/err.h>
#include <openssl/rand.h>

#define V2_SALT_SIZE 32
#define V2_MAX_CHUNK_OCTET 16
#define LIBREPGP_MAX_CHUNK_OCTET 56
/* Of both chunked packets: the version, cipher, mode and chunk size. */
#define PARAMETERS_SIZE 4
#define INDEX_SIZE 8
/* 256 KiB */
#define WRITTEN_CHUNK_OCTET 12

struct chunking {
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
static void start_chunk(struct chunking *chunking, uint8_t *nonce_r)
{
	size_t size = chunking->aead.nonce_size;

	memcpy(nonce_r, chunking->secrets + chunking->aead.key_size, size);
	for (unsigned i = 0; i < INDEX_SIZE; i++)
		nonce_r[size - 1 - i] ^= (uint8_t)(chunking->index >> (8 * i));
	buf_truncate(&chunking->associated, 1 + PARAMETERS_SIZE);
	if (chunking->type == PACKET_LIBREPGP_AEAD)
		pack_u64(&chunking->associated, chunking->index);
	chunking->index++;
}

/* Opens the chunks from `offset` on, and leaves only their cleartext in `body`. */
static bool open_chunks(struct chunking *chunking, struct buf *body, size_t offset)
{
	size_t final_tag = body->len - AEAD_TAG_SIZE;
	uint8_t nonce[AEAD_NONCE_MAX];
	size_t total = 0;

	while (offset < final_tag) {
		size_t len;

		if (final_tag - offset < AEAD_TAG_SIZE)
			return false;
		len = (size_t)MIN_OF(chunking->chunk_size, final_tag - offset - AEAD_TAG_SIZE);
		start_chunk(chunking, nonce);
		if (!aead_open(&chunking->aead, nonce, buf_slice(&chunking->associated),
			       body->data + offset, len))
			return false;
		memmove(body->data + total, body->data + offset, len);
		total += len;
		offset += len + AEAD_TAG_SIZE;
	}
	/* The last tag covers the length, and so exposes a message that was cut at a chunk. */
	start_chunk(chunking, nonce);
	pack_u64(&chunking->associated, total);
	if (!aead_open(&chunking->aead, nonce, buf_slice(&chunking->associated),
		       body->data + final_tag, 0))
		return false;
	buf_truncate(body, total);
	return true;
}

/* RFC 9580 derives the key and the nonce from a salt. LibrePGP sends the nonce in its place. */
static bool derive_secrets(struct chunking *chunking, const struct rfc9580_session_key *key,
			   struct slice start)
{
	if (chunking->type == PACKET_SEIPD)
		return algorithm_hkdf(EVP_sha256(), slice_make(key->key, key->size), start,
				      buf_slice(&chunking->associated), chunking->secrets,
				      key->size + chunking->aead.nonce_size - INDEX_SIZE);
	memcpy(chunking->secrets, key->key, key->size);
	memcpy(chunking->secrets + key->size, start.data, start.len);
	return true;
}

static void chunking_end(struct chunking *chunking)
{
	aead_end(&chunking->aead);
	buf_free(&chunking->associated);
	wipe(chunking->secrets, sizeof(chunking->secrets));
}

enum rfc9580_result chunks_open(enum packet_type type, struct buf *body,
				const struct rfc9580_session_key *key)
{
	struct unpack in = unpack_start(slice_skip(buf_slice(body), 1));
	unsigned cipher = unpack_u8(&in);
	unsigned mode = unpack_u8(&in);
	unsigned chunk_octet = unpack_u8(&in);
	struct chunking chunking = {.type = type};
	enum rfc9580_result result = RFC9580_UNAVAILABLE;

	if (in.failed ||
	    chunk_octet > (type == PACKET_SEIPD ? V2_MAX_CHUNK_OCTET : LIBREPGP_MAX_CHUNK_OCTET))
		return RFC9580_DAMAGED;
	if (!aead_choose(cipher, mode, &chunking.aead))
		return RFC9580_UNSUPPORTED;

	struct slice start =
		unpack_raw(&in, type == PACKET_SEIPD ? V2_SALT_SIZE : chunking.aead.nonce_size);

	if (in.failed || in.rest.len < AEAD_TAG_SIZE || key->size != chunking.aead.key_size)
		return RFC9580_DAMAGED;
	chunking.chunk_size = (uint64_t)64 << chunk_octet;
	pack_u8(&chunking.associated, 0xc0 | type);
	buf_add(&chunking.associated, slice_head(buf_slice(body), PARAMETERS_SIZE));
	if (derive_secrets(&chunking, key, start) &&
	    aead_start(&chunking.aead, chunking.secrets, false))
		result = open_chunks(&chunking, body, body->len - in.rest.len) ? RFC9580_OK
									       : RFC9580_DAMAGED;
	chunking_end(&chunking);
	return result;
}

/* Appends `chunk` with its tag, under the nonce and associated data that are set. */
static bool seal_chunk(struct chunking *chunking, const uint8_t *nonce, struct slice chunk,
		       struct buf *out)
{
	size_t start = out->len;

	buf_add(out, chunk);
	wire_pad(out, SLICE(""), AEAD_TAG_SIZE);
	return aead_seal(&chunking->aead, nonce, buf_slice(&chunking->associated),
			 out->data + start, chunk.len);
}

static bool seal_chunks(struct chunking *chunking, struct slice message, struct buf *out)
{
	uint8_t nonce[AEAD_NONCE_MAX];

	for (size_t offset = 0; offset < message.len; offset += chunking->chunk_size) {
		start_chunk(chunking, nonce);
		if (!seal_chunk(chunking, nonce, slice_sub(message, offset, chunking->chunk_size),
				out))
			return false;
	}
	start_chunk(chunking, nonce);
	pack_u64(&chunking->associated, message.len);
	return seal_chunk(chunking, nonce, SLICE(""), out);
}

bool chunks_write_seipd(const struct rfc9580_session_key *key, unsigned mode, struct slice message,
			struct buf *out)
{
	const uint8_t parameters[PARAMETERS_SIZE] = {2, (uint8_t)key->cipher, (uint8_t)mode,
						     WRITTEN_CHUNK_OCTET};
	struct chunking chunking = {.type = PACKET_SEIPD, .chunk_size = 64 << WRITTEN_CHUNK_OCTET};
	size_t tags = (message.len + chunking.chunk_size - 1) / chunking.chunk_size + 1;
	size_t size = PARAMETERS_SIZE + V2_SALT_SIZE + message.len + tags * AEAD_TAG_SIZE;
	size_t start = out->len;
	uint8_t salt[V2_SALT_SIZE] = {0};

	pack_u8(&chunking.associated, 0xc0 | PACKET_SEIPD);
	buf_add(&chunking.associated, slice_make(parameters, sizeof(parameters)));

	bool ok = RAND_bytes(salt, sizeof(salt)) > 0 &&
		  aead_choose(key->cipher, mode, &chunking.aead) &&
		  derive_secrets(&chunking, key, slice_make(salt, sizeof(salt))) &&
		  aead_start(&chunking.aead, chunking.secrets, true);

	packet_write_header(out, PACKET_SEIPD, size);
	buf_reserve(out, size);
	buf_add(out, slice_make(parameters, sizeof(parameters)));
	buf_add(out, slice_make(salt, sizeof(salt)));
	ok = ok && seal_chunks(&chunking, message, out);
	if (!ok)
		buf_truncate(out, start);
	chunking_end(&chunking);
	ERR_clear_error();
	return ok;
}
