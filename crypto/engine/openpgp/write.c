/*
 * librnp and gpg write what they know. The RFC 9580 module writes the rest: SEIPD version 2, and
 * the signatures and session keys of the newer keys.
 */
#include "crypto/engine/openpgp/write.h"

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/internal.h"
#include "crypto/engine/openpgp/validity.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/chunks.h"
#include "crypto/rfc9580/compression.h"
#include "crypto/rfc9580/sign.h"

#include <time.h>

/* RFC 9580 5.2.3.32 */
#define FEATURE_SEIPD_V2 0x08

bool pgp_choice_is_classic(const struct pgp_choice *choice)
{
	return key_packet_is_classic(pgp_certificate_primary(choice->certificate)->packet) &&
	       key_packet_is_classic(choice->key->packet);
}

/* gpg compresses what it signs, whatever the recipients take, and GPGME cannot tell it not to. */
static bool undo_compression(struct buf *out, size_t start, struct error *error_r)
{
	struct slice message = slice_skip(buf_slice(out), start);
	struct buf body = {0}, expanded = {0};
	struct packet packet;

	if (!packet_next(&message, &packet) || packet.type != PACKET_COMPRESSED)
		return true;
	packet_append_body(&body, &packet);
	bool ok = compression_expand(buf_slice(&body), SIZE_MAX, &expanded) == RFC9580_OK;

	buf_truncate(out, start);
	buf_add(out, buf_slice(&expanded));
	buf_free(&body);
	buf_free(&expanded);
	return ok || error_set(error_r, "gpg wrote a signed message that does not decompress");
}

/* GPGME cannot name a subkey, so gpg chooses among those of the certificate by its own rules. */
static bool sign_with_gpg(struct gnupg *gnupg, const struct pgp_choice *signer, struct slice data,
			  bool detached, struct buf *out, const struct hash_algorithm **hash_r,
			  struct error *error_r)
{
	const struct gnupg_secrets *held;
	struct gnupg_signed made;
	size_t start = out->len;

	if (!gnupg_secrets(gnupg, &held, error_r) ||
	    !gnupg_sign(gnupg, gnupg_secrets_find(held, signer->key->id), data, detached, out,
			&made, error_r))
		return false;

	const struct pgp_key *used = pgp_certificate_find_key(signer->certificate, made.key_id);

	*hash_r = algorithm_hash(made.digest);
	if (used == NULL || !pgp_key_is_usable(signer->certificate, used, KEY_USAGE_SIGN))
		return error_set(error_r,
				 "gpg signed with the key %s, which is revoked, weak or unfit; "
				 "revoke that subkey, or remove local-user from gpg.conf",
				 key_id_text(made.key_id).text);
	if (*hash_r == NULL || (*hash_r)->weak)
		return error_set(error_r, "gpg signed with a weak digest; remove digest-algo and "
					  "personal-digest-preferences from gpg.conf");
	return undo_compression(out, start, error_r);
}

static bool sign_with_module(const struct pgp_choice *signer, const struct hash_algorithm *hash,
			     struct slice data, const struct pgp_choices *recipients,
			     struct buf *out, struct error *error_r)
{
	ARRAY(const struct key_packet *) intended = {0};

	for (size_t i = 0; recipients != NULL && i < recipients->list.count; i++)
		*ARRAY_PUSH(&intended) =
			pgp_certificate_primary(recipients->list.items[i].certificate)->packet;

	struct rfc9580_signing signing = {
		signer->key->packet, signer->key->private_key, hash,
		time(NULL),	     intended.items,	       intended.count};
	bool ok = rfc9580_sign(&signing, data, recipients == NULL, out);

	ARRAY_FREE(&intended);
	return ok || error_set(error_r, "OpenSSL cannot sign with the OpenPGP key %s",
			       key_id_text(signer->key->id).text);
}

bool pgp_write_signed(struct keyring *keyring, const struct pgp_choice *signer, struct slice data,
		      const struct pgp_choices *recipients, struct buf *out, const char **micalg_r,
		      struct error *error_r)
{
	const struct hash_algorithm *hash = algorithm_hash(
		key_packet_digest_bits(signer->key->packet) > 256 ? HASH_SHA512 : HASH_SHA256);
	bool detached = recipients == NULL;
	bool ok;

	if (!signer->key->secret)
		ok = sign_with_gpg(keyring->gnupg, signer, data, detached, out, &hash, error_r);
	else if (pgp_choice_is_classic(signer))
		ok = builtin_sign(signer, hash->name, data, detached, out, error_r);
	else
		ok = sign_with_module(signer, hash, data, recipients, out, error_r);
	if (ok)
		*micalg_r = hash->micalg;
	return ok;
}

/* RFC 9580 13.7, and 5.1.4 for ElGamal. */
static bool takes_seipd_v2(const struct pgp_choice *recipient)
{
	struct slice features;

	if (recipient->key->packet->algorithm == KEY_ELGAMAL)
		return false;
	if (!pgp_certificate_preference(recipient->certificate, SUBPACKET_FEATURES, &features))
		return recipient->key->packet->version == 6;
	return features.len > 0 && (features.data[0] & FEATURE_SEIPD_V2) != 0;
}

bool pgp_choices_take_seipd_v2(const struct pgp_choices *recipients)
{
	for (size_t i = 0; i < recipients->list.count; i++) {
		if (!takes_seipd_v2(&recipients->list.items[i]))
			return false;
	}
	return true;
}

static bool all_take_suite(const struct pgp_choices *recipients, unsigned cipher, unsigned mode)
{
	for (size_t i = 0; i < recipients->list.count; i++) {
		struct slice suites = {0};

		pgp_certificate_preference(recipients->list.items[i].certificate,
					   SUBPACKET_PREFERRED_AEAD, &suites);
		while (suites.len >= 2 &&
		       ((uint8_t)suites.data[0] != cipher || (uint8_t)suites.data[1] != mode))
			suites = slice_skip(suites, 2);
		if (suites.len < 2)
			return false;
	}
	return true;
}

static bool add_session_key(const struct pgp_choice *recipient, unsigned version,
			    const struct rfc9580_session_key *key, struct buf *out,
			    struct error *error_r)
{
	return rfc9580_session_key_write(recipient->key->packet, version, key, out) ||
	       error_set(error_r, "OpenSSL cannot encrypt to the OpenPGP key %s",
			 key_id_text(recipient->key->id).text);
}

/* RFC 9580 5.2.3.15: everyone takes AES-128 in OCB mode. */
static bool encrypt_v2(const struct pgp_choices *recipients, struct slice data, bool is_message,
		       struct buf *out, struct error *error_r)
{
	bool ocb = all_take_suite(recipients, CIPHER_AES_256, AEAD_OCB);
	bool gcm = !ocb && all_take_suite(recipients, CIPHER_AES_256, AEAD_GCM);
	struct rfc9580_session_key key;
	struct buf literal = {0};
	bool ok = rfc9580_session_key_make(ocb || gcm ? CIPHER_AES_256 : CIPHER_AES_128, &key) ||
		  error_set(error_r, "OpenSSL has no random numbers");

	for (size_t i = 0; ok && i < recipients->list.count; i++)
		ok = add_session_key(&recipients->list.items[i], 6, &key, out, error_r);
	if (!is_message) {
		rfc9580_literal_write(&literal, data);
		data = buf_slice(&literal);
	}
	ok = ok && (chunks_write_seipd(&key, gcm ? AEAD_GCM : AEAD_OCB, data, out) ||
		    error_set(error_r, "OpenSSL cannot encrypt with AES"));
	buf_free(&literal);
	wipe(&key, sizeof(key));
	return ok;
}

/* Takes the packet for `spare` out of a message, and the session key out of that. */
static bool extract_session_key(struct buf *message, const struct pgp_key *spare,
				struct rfc9580_session_key *key_r)
{
	struct rfc9580_secret secret = {spare->packet, spare->private_key, NULL, NULL};
	struct rfc9580_encrypted encrypted;
	struct rfc9580_recipient recipient;

	if (rfc9580_encrypted_parse(buf_slice(message), &encrypted) != RFC9580_OK)
		return false;
	for (struct slice rest = encrypted.session_keys;
	     rfc9580_recipient_next(&rest, &recipient);) {
		if (recipient.key_id != spare->id ||
		    rfc9580_session_key_recover(&encrypted, &recipient, &secret, key_r) !=
			    RFC9580_OK)
			continue;
		buf_splice(message, (size_t)(recipient.packet.raw.data - message->data),
			   recipient.packet.raw.len, SLICE(""));
		return true;
	}
	return false;
}

/*
 * librnp neither takes nor tells a session key. To add recipients that it does not know, it
 * encrypts to a spare key as well, whose packet then makes way for theirs.
 */
static bool encrypt_v1_to_all(const struct pgp_choices *recipients, struct pgp_choices *classic,
			      struct slice data, bool is_message, struct buf *out,
			      struct error *error_r)
{
	struct buf packets = {0};
	struct pgp_certificate *spare = builtin_generate("spare", &packets, error_r)
						? pgp_certificate_parse(buf_slice(&packets), true)
						: NULL;
	struct rfc9580_session_key key;

	buf_free(&packets);
	if (spare == NULL)
		return false;

	const struct pgp_key *subkey = &spare->keys.items[spare->keys.count - 1];

	*ARRAY_PUSH(&classic->list) = (struct pgp_choice){spare, subkey};

	bool ok = builtin_encrypt(classic->list.items, classic->list.count, data, is_message, out,
				  error_r) &&
		  (extract_session_key(out, subkey, &key) ||
		   error_set(error_r, "OpenPGP encryption failed: its session key was lost"));

	for (size_t i = 0; ok && i < recipients->list.count; i++) {
		if (!pgp_choice_is_classic(&recipients->list.items[i]))
			ok = add_session_key(&recipients->list.items[i], 3, &key, &packets,
					     error_r);
	}
	buf_splice(out, 0, 0, buf_slice(&packets));
	buf_free(&packets);
	wipe(&key, sizeof(key));
	pgp_certificate_free(spare);
	return ok;
}

static bool encrypt_v1(const struct pgp_choices *recipients, struct slice data, bool is_message,
		       struct buf *out, struct error *error_r)
{
	struct pgp_choices classic = {0};

	for (size_t i = 0; i < recipients->list.count; i++) {
		if (pgp_choice_is_classic(&recipients->list.items[i]))
			*ARRAY_PUSH(&classic.list) = recipients->list.items[i];
	}

	bool ok = classic.list.count == recipients->list.count
			  ? builtin_encrypt(classic.list.items, classic.list.count, data,
					    is_message, out, error_r)
			  : encrypt_v1_to_all(recipients, &classic, data, is_message, out, error_r);

	ARRAY_FREE(&classic.list);
	return ok;
}

/* RFC 4880 13.3.1: a version 4 key that states no preference takes ZIP. */
static bool all_take_compression(const struct pgp_choices *recipients,
				 enum compression_algorithm algorithm)
{
	for (size_t i = 0; i < recipients->list.count; i++) {
		const struct pgp_choice *recipient = &recipients->list.items[i];
		struct slice taken;

		if (pgp_certificate_preference(recipient->certificate,
					       SUBPACKET_PREFERRED_COMPRESSION, &taken)
			    ? slice_find_char(taken, (char)algorithm) == SLICE_NONE
			    : algorithm != COMPRESSION_ZIP || recipient->key->packet->version != 4)
			return false;
	}
	return true;
}

bool pgp_write_compressed(const struct pgp_choices *recipients, struct slice data, bool is_message,
			  struct buf *out)
{
	enum compression_algorithm algorithm = all_take_compression(recipients, COMPRESSION_ZIP)
						       ? COMPRESSION_ZIP
						       : COMPRESSION_ZLIB;
	struct buf literal = {0};

	if (!all_take_compression(recipients, algorithm))
		return false;
	if (!is_message)
		rfc9580_literal_write(&literal, data);
	compression_write(algorithm, is_message ? data : buf_slice(&literal), out);
	buf_free(&literal);
	return true;
}

bool pgp_write_encrypted(const struct pgp_choices *recipients, struct slice data, bool is_message,
			 struct buf *out, struct error *error_r)
{
	bool version_2 = pgp_choices_take_seipd_v2(recipients);
	struct buf encrypted = {0};
	bool ok = (version_2 ? encrypt_v2 : encrypt_v1)(recipients, data, is_message, &encrypted,
							error_r);

	if (ok)
		armor_write(out, "MESSAGE", buf_slice(&encrypted), !version_2);
	buf_free(&encrypted);
	return ok;
}
