/* Fuzzes crypto/rfc9580. The input is keys, a Marker packet and a message; or any part of that. */
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/decrypt.h"
#include "crypto/rfc9580/transfer.h"
#include "crypto/rfc9580/verify.h"
#include "util/alloc.h"

#include <assert.h>

#define MARKER SLICE("\xca\x03PGP")
/* The size and type of an Argon2 specifier, which may rightly ask for gigabytes. */
#define ARGON2 SLICE("\x14\x04")
#define MAX_SIZE (64 * KIB)
#define NOW 1800000000

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void take_key(struct rfc9580_keyset *keyset, struct slice key)
{
	struct rfc9580_key_info info;
	struct buf out = {0};
	struct error error;

	rfc9580_keyset_add(keyset, key);
	if (!rfc9580_key_describe(key, &info, &error))
		return;
	if (rfc9580_key_public(key, &out))
		rfc9580_keyset_add(keyset, buf_slice(&out));
	assert(rfc9580_key_merge(key, key, &out));
	buf_clear(&out);
	if (info.locked && slice_find(key, ARGON2) == SLICE_NONE &&
	    rfc9580_key_unlock(key, SLICE("passphrase"), &out, &error) == RFC9580_UNLOCKED)
		rfc9580_keyset_add(keyset, buf_slice(&out));
	rfc9580_key_info_free(&info);
	buf_free(&out);
}

static void read_message(struct rfc9580_keyset *keyset, struct slice message)
{
	struct rfc9580_content content = {0};
	struct rfc9580_verification verification;
	struct rfc9580_encrypted encrypted;
	struct rfc9580_session_key key;
	enum rfc9580_result result = RFC9580_NO_KEY;
	struct slice recipient = {0};
	struct packet packet;
	struct buf copy = {0};
	struct slice rest;

	if (rfc9580_encrypted_parse(message, &encrypted) != RFC9580_OK) {
		buf_add(&copy, message);
		result = rfc9580_content_read(&copy, MAX_SIZE, &content);
	} else if (rfc9580_session_key_recover(keyset, &encrypted, &key, &recipient) ==
		   RFC9580_OK) {
		result = rfc9580_decrypt(&encrypted, &key, MAX_SIZE, &content);
	}
	assert(content.literal.len <= (result == RFC9580_OK ? MAX_SIZE : 0));
	rest = buf_slice(&content.signatures);
	while (packet_next(&rest, &packet))
		rfc9580_verify(keyset, packet.body, buf_slice(&content.literal), recipient, NOW,
			       &verification);
	assert(rest.len == 0);
	rfc9580_content_free(&content);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct rfc9580_keyset *keyset = rfc9580_keyset_new();
	struct buf scratch = {0};
	struct slice input = slice_make(data, size);
	size_t split = MIN_OF(slice_find(input, MARKER), size);
	struct slice keys = slice_head(input, split);
	struct slice key;

	while (packet_next_key(&keys, &key))
		take_key(keyset, key);
	read_message(keyset,
		     split < size ? slice_skip(input, split) : armor_unwrap(input, &scratch));
	rfc9580_keyset_free(keyset);
	buf_free(&scratch);
	return 0;
}
