/* Recovers a session key from Public Key Encrypted Session Key packets (RFC 9580 5.1). */
#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/decrypt.h"
#include "crypto/rfc9580/keyset_private.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/wire.h"

#include <openssl/err.h>

/* One key tried on one packet. Its buffers hold secrets. */
struct trial {
	struct rfc9580_keyset *keyset;
	const struct keyset_entry *entry;
	const struct key_packet *key;
	unsigned packet_version;
	struct unpack fields;
	/* What the private key yields. */
	struct buf secret;
	/* The session key, after its cipher's ID if the packet is of version 3. */
	struct buf encoded;
};

static bool rsa_decrypt(EVP_PKEY *pkey, struct slice ciphertext, struct buf *out)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pkey, NULL);
	size_t len = (size_t)EVP_PKEY_get_size(pkey);
	unsigned char *clear = (unsigned char *)buf_reserve(out, len);
	struct buf padded = {0};
	bool ok = context != NULL && wire_pad(&padded, ciphertext, len) &&
		  EVP_PKEY_decrypt_init(context) > 0 &&
		  EVP_PKEY_decrypt(context, clear, &len, (unsigned char *)padded.data, padded.len) >
			  0;

	if (ok)
		buf_commit(out, len);
	buf_free(&padded);
	EVP_PKEY_CTX_free(context);
	return ok;
}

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

static enum rfc9580_result ask_agent(struct trial *trial, bool rsa, struct slice input)
{
	return trial->entry->agent(trial->entry->agent_context, key_packet_fingerprint(trial->key),
				   rsa, input, &trial->secret);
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
	EVP_PKEY *ephemeral = key_packet_ephemeral(trial->key, point);
	enum rfc9580_result result = RFC9580_DAMAGED;

	if (ephemeral == NULL)
		return RFC9580_DAMAGED;
	if (key_packet_is_unlocked(trial->key)) {
		EVP_PKEY *pkey = keyset_private_key(trial->keyset, trial->key);

		if (pkey != NULL && agree(pkey, ephemeral, &trial->secret))
			result = RFC9580_OK;
	} else if (trial->key->algorithm == KEY_ECDH) {
		result = ask_agent(trial, false, point);
		keep_x_coordinate(&trial->secret);
	} else {
		result = RFC9580_UNSUPPORTED;
	}
	EVP_PKEY_free(ephemeral);
	return result;
}

/* RFC 9580 5.1.3: the sum covers the key, but not the cipher's ID. */
static bool strip_checksum(struct trial *trial)
{
	struct slice encoded = buf_slice(&trial->encoded);
	struct unpack in = unpack_start(slice_skip(encoded, trial->packet_version == 3 ? 1 : 0));
	unsigned sum = 0;

	while (in.rest.len > 2)
		sum += unpack_u8(&in);
	if (wire_u16(&in) != (sum & 0xffff) || in.failed)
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

static enum rfc9580_result open_rsa(struct trial *trial)
{
	struct slice ciphertext = wire_mpi(&trial->fields);
	enum rfc9580_result result = RFC9580_DAMAGED;

	if (!unpack_done(&trial->fields))
		return RFC9580_DAMAGED;
	if (key_packet_is_unlocked(trial->key)) {
		EVP_PKEY *pkey = keyset_private_key(trial->keyset, trial->key);

		if (pkey != NULL && rsa_decrypt(pkey, ciphertext, &trial->secret))
			result = RFC9580_OK;
	} else {
		result = ask_agent(trial, true, ciphertext);
	}
	if (result != RFC9580_OK)
		return result;
	trial->encoded = buf_take(&trial->secret);
	return strip_checksum(trial) ? RFC9580_OK : RFC9580_DAMAGED;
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
	result = unpack_done(&trial->fields) ? derive_shared_secret(trial, point) : RFC9580_DAMAGED;
	if (result == RFC9580_OK && !(derive_ecdh_key(trial, hash->digest(), key) &&
				      algorithm_unwrap(cipher, key, wrapped, &trial->encoded) &&
				      strip_padding(&trial->encoded) && strip_checksum(trial)))
		result = RFC9580_DAMAGED;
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

	result = unpack_done(&trial->fields) ? derive_shared_secret(trial, point) : RFC9580_DAMAGED;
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
		result = RFC9580_DAMAGED;
	wipe(key, sizeof(key));
	return result;
}

static enum rfc9580_result open_packet(struct trial *trial)
{
	switch (trial->key->algorithm) {
	case KEY_RSA:
	case KEY_RSA_ENCRYPT_ONLY:
		return open_rsa(trial);
	case KEY_ECDH:
		return open_ecdh(trial);
	case KEY_X25519:
	case KEY_X448:
		return open_montgomery(trial);
	default:
		return RFC9580_UNSUPPORTED;
	}
}

/* In version 6 the container names the cipher, so here it stays 0. */
static enum rfc9580_result decode(const struct trial *trial, struct rfc9580_session_key *key_r)
{
	struct unpack in = unpack_start(buf_slice(&trial->encoded));

	key_r->cipher = trial->packet_version == 3 ? unpack_u8(&in) : 0;
	if (!unpack_more(&in) || in.rest.len > sizeof(key_r->key))
		return RFC9580_DAMAGED;
	key_r->size = in.rest.len;
	memcpy(key_r->key, in.rest.data, in.rest.len);
	return RFC9580_OK;
}

/* The search over all packets and keys. */
struct search {
	struct rfc9580_keyset *keyset;
	unsigned trials;
	enum rfc9580_result result;
	struct rfc9580_session_key *key;
	struct slice recipient;
};

static bool is_over(const struct search *search)
{
	return search->result == RFC9580_OK || search->trials > RFC9580_MAX_KEY_TRIALS;
}

/* A hidden recipient that does not open is someone else. A passing failure outranks the rest. */
static void note_result(struct search *search, enum rfc9580_result result, bool hidden)
{
	if (result == RFC9580_OK || result == RFC9580_UNAVAILABLE ||
	    (!hidden && search->result == RFC9580_NO_KEY))
		search->result = result;
}

static void try_key(struct search *search, const struct rfc9580_recipient *recipient,
		    const struct keyset_cursor *cursor)
{
	struct trial trial = {
		.keyset = search->keyset,
		.entry = cursor->entry,
		.key = &cursor->component->key,
		.packet_version = recipient->version,
		.fields = unpack_start(recipient->fields),
	};
	enum rfc9580_result result = open_packet(&trial);

	if (result == RFC9580_OK)
		result = decode(&trial, search->key);
	if (result == RFC9580_OK)
		search->recipient = key_packet_fingerprint(
			&certificate_primary(&cursor->entry->certificate)->key);
	note_result(search, result, recipient->key_id == 0);
	buf_free(&trial.secret);
	buf_free(&trial.encoded);
}

static void try_recipient(struct search *search, const struct rfc9580_recipient *recipient)
{
	struct keyset_cursor cursor = {0};

	while (!is_over(search) && keyset_next(search->keyset, &cursor)) {
		const struct key_packet *key = &cursor.component->key;

		if (!keyset_has_secret(&cursor) || key->algorithm != recipient->algorithm ||
		    (recipient->key_id != 0 &&
		     recipient->key_id != wire_key_id(key_packet_fingerprint(key))))
			continue;
		if (++search->trials > RFC9580_MAX_KEY_TRIALS)
			note_result(search, RFC9580_OVER_LIMIT, false);
		else
			try_key(search, recipient, &cursor);
	}
}

static void try_recipients(struct search *search, struct slice rest, unsigned version, bool hidden)
{
	struct rfc9580_recipient recipient;

	while (!is_over(search) && rfc9580_recipient_next(&rest, &recipient)) {
		if (recipient.version == version && (recipient.key_id == 0) == hidden)
			try_recipient(search, &recipient);
	}
}

enum rfc9580_result rfc9580_session_key_recover(struct rfc9580_keyset *keyset,
						const struct rfc9580_encrypted *encrypted,
						struct rfc9580_session_key *key_r,
						struct slice *recipient_r)
{
	struct search search = {.keyset = keyset, .result = RFC9580_NO_KEY, .key = key_r};
	/* RFC 9580 10.3.2.1 */
	unsigned version = encrypted->container == RFC9580_CONTAINER_SEIPD_V2 ? 6 : 3;

	*key_r = (struct rfc9580_session_key){0};
	try_recipients(&search, encrypted->session_keys, version, false);
	try_recipients(&search, encrypted->session_keys, version, true);
	if (version == 6 && encrypted->data.body.len > 1)
		key_r->cipher = wire_octets(encrypted->data.body)[1];
	*recipient_r = search.recipient;
	ERR_clear_error();
	return search.result;
}
