/* Reads OpenPGP keys, unlocks them, and merges them with the copies that are known. */
#include "crypto/keys/reader.h"

#include "crypto/engine/openpgp/certificate.h"
#include "crypto/rfc9580/packet.h"
#include "crypto/rfc9580/transfer.h"
#include "util/pack.h"

#include <openssl/sha.h>

static bool is_locked(const struct pgp_key *key)
{
	return key->secret && librnp_key_flag(rnp_key_is_protected, key->handle);
}

static bool unlock_v4(struct key_import *import, const struct pgp_certificate *certificate,
		      struct error *error_r)
{
	char *what = xasprintf("the OpenPGP key %.*s", SLICE_ARG(certificate->fingerprint));
	struct buf passphrase = {0};
	bool ok = true, asked = false;

	for (size_t i = 0; ok && i < certificate->keys.count; i++) {
		const struct pgp_key *key = &certificate->keys.items[i];

		if (!is_locked(key) ||
		    (asked && rnp_key_unprotect(key->handle, buf_cstr(&passphrase)) == RNP_SUCCESS))
			continue;
		/* A subkey may have a passphrase of its own. */
		buf_clear(&passphrase);
		asked = true;
		ok = reader_ask_passphrase(import, what, &passphrase, error_r) &&
		     (rnp_key_unprotect(key->handle, buf_cstr(&passphrase)) == RNP_SUCCESS ||
		      reader_wrong_passphrase(what, error_r));
	}
	buf_free(&passphrase);
	free(what);
	return ok;
}

static bool put_v4(struct key_import *import, const struct pgp_certificate *certificate,
		   struct error *error_r)
{
	rnp_key_handle_t primary = certificate->keys.items[0].handle;
	struct key_record record = {.kind = KEY_OPENPGP};

	for (size_t i = 0; i < certificate->keys.count; i++) {
		const struct pgp_key *key = &certificate->keys.items[i];

		record.secret = record.secret || key->secret;
		/* A stub would keep the real secret out, should it be imported later. */
		if (i > 0 && !key->secret && librnp_key_flag(rnp_key_have_secret, key->handle))
			rnp_key_remove(key->handle, RNP_KEY_REMOVE_SECRET);
	}
	pgp_certificate_name_record(certificate, &record);

	bool ok = librnp_export(primary, false, &record.data) &&
		  (!record.secret || librnp_export(primary, true, &record.data));

	if (ok)
		key_records_put(&import->records, &record);
	key_record_free(&record);
	return ok || error_set(error_r, "an OpenPGP key is damaged");
}

/* `update` is one key, unlocked, or a revocation. NULL if they do not go together. */
static struct pgp_certificate *merge_v4(const struct key_record *known, struct slice update,
					bool is_revocation)
{
	rnp_ffi_t ffi = librnp_new();
	bool ok = known == NULL || librnp_import(ffi, buf_slice(&known->data), true);

	if (ok && is_revocation) {
		struct librnp_source source;
		char *report = NULL;

		/* It succeeds for a stranger's too, and tells so only in its report. */
		ok = rnp_import_signatures(ffi, librnp_source_open(&source, update, SLICE("")), 0,
					   &report) == RNP_SUCCESS &&
		     slice_find(slice_of(report), SLICE("signer fingerprint")) != SLICE_NONE;
		librnp_source_close(&source);
		rnp_buffer_destroy(report);
	} else if (ok) {
		ok = librnp_import(ffi, update, true);
	}
	if (ok)
		return pgp_certificate_from_context(ffi);
	rnp_ffi_destroy(ffi);
	return NULL;
}

static bool read_v4(struct key_import *import, struct slice key, struct error *error_r)
{
	struct pgp_certificate *read = pgp_certificate_parse(key, true), *merged = NULL;

	if (read == NULL)
		return error_set(error_r, "an OpenPGP key is damaged, or is older than version 4");

	const struct key_record *known =
		reader_find(import, KEY_OPENPGP, buf_slice(&read->fingerprint));
	bool ok = true;

	if (import->for_gnupg != NULL && known == NULL) {
		buf_add(import->for_gnupg, key);
	} else if ((merged = merge_v4(known, key, false)) == NULL ||
		   !(merged->keys.items[0].bound || merged->keys.items[0].revoked)) {
		ok = error_set(error_r, "the OpenPGP key %.*s has no valid self-signature",
			       SLICE_ARG(read->fingerprint));
	} else {
		ok = unlock_v4(import, merged, error_r) && put_v4(import, merged, error_r);
	}
	pgp_certificate_free(read);
	pgp_certificate_free(merged);
	return ok;
}

/* RFC 9580 5.5.4.3: the ID of a version 6 key is the start of the digest of its packet. */
static void add_v6_key_ids(struct key_record *record)
{
	struct buf certificate = {0}, hashed = {0};
	struct packet packet;

	rfc9580_key_public(buf_slice(&record->data), &certificate);
	for (struct slice rest = buf_slice(&certificate); packet_next(&rest, &packet);) {
		unsigned char digest[SHA256_DIGEST_LENGTH];
		struct unpack key_id = unpack_start(slice_make(digest, sizeof(digest)));

		if (packet.type != PACKET_PUBLIC_KEY && packet.type != PACKET_PUBLIC_SUBKEY)
			continue;
		buf_set(&hashed, SLICE("\x9b"));
		pack_bytes(&hashed, packet.body);
		SHA256((const unsigned char *)hashed.data, hashed.len, digest);
		key_record_add_name(record, slice_of(key_id_text(unpack_u64(&key_id)).text));
	}
	buf_free(&certificate);
	buf_free(&hashed);
}

static bool put_v6(struct key_import *import, struct slice key, struct error *error_r)
{
	struct key_record record = {.kind = KEY_OPENPGP};
	struct address_names addresses = {0};
	struct rfc9580_key_info info;

	if (!rfc9580_key_describe(key, &info, error_r))
		return false;
	record.secret = info.secret;
	buf_add_hex(&record.id, slice_make(info.fingerprint, sizeof(info.fingerprint)));
	buf_add(&record.data, key);
	add_v6_key_ids(&record);
	for (size_t i = 0; i < info.user_id_count; i++)
		user_id_add_address(&addresses, info.user_ids[i]);
	key_record_add_addresses(&record, &addresses);
	address_names_free(&addresses);
	rfc9580_key_info_free(&info);
	key_records_put(&import->records, &record);
	return true;
}

static bool unlock_v6(struct key_import *import, struct slice key, const char *fingerprint,
		      struct buf *out, struct error *error_r)
{
	char *what = xasprintf("the OpenPGP key %s", fingerprint);
	enum rfc9580_unlock_result result = RFC9580_UNLOCK_FAILED;
	struct buf passphrase = {0};

	if (reader_ask_passphrase(import, what, &passphrase, error_r))
		result = rfc9580_key_unlock(key, buf_slice(&passphrase), out, error_r);
	if (result == RFC9580_WRONG_PASSPHRASE)
		reader_wrong_passphrase(what, error_r);
	buf_free(&passphrase);
	free(what);
	return result == RFC9580_UNLOCKED;
}

static bool read_v6(struct key_import *import, struct slice key, struct error *error_r)
{
	struct buf id = {0}, unlocked = {0}, merged = {0};
	struct rfc9580_key_info info;

	if (!rfc9580_key_describe(key, &info, error_r))
		return false;
	buf_add_hex(&id, slice_make(info.fingerprint, sizeof(info.fingerprint)));

	const struct key_record *known = reader_find(import, KEY_OPENPGP, buf_slice(&id));
	bool ok = !info.locked || unlock_v6(import, key, buf_cstr(&id), &unlocked, error_r);

	if (info.locked)
		key = buf_slice(&unlocked);
	if (ok && known != NULL) {
		ok = rfc9580_key_merge(buf_slice(&known->data), key, &merged) ||
		     error_set(error_r, "the OpenPGP key %s is damaged", buf_cstr(&id));
		key = buf_slice(&merged);
	}
	ok = ok && put_v6(import, key, error_r);
	rfc9580_key_info_free(&info);
	buf_free(&id);
	buf_free(&unlocked);
	buf_free(&merged);
	return ok;
}

/* READ_OTHER if the signature does not revoke this key. */
static enum read_result try_revocation(struct key_import *import, const struct key_record *record,
				       struct slice signature, struct error *error_r)
{
	enum read_result result = READ_OTHER;

	if (rfc9580_key_is_v6(buf_slice(&record->data))) {
		struct buf merged = {0};

		if (rfc9580_key_merge(buf_slice(&record->data), signature, &merged))
			result =
				put_v6(import, buf_slice(&merged), error_r) ? READ_OK : READ_FAILED;
		buf_free(&merged);
	} else {
		struct pgp_certificate *merged = merge_v4(record, signature, true);

		if (merged != NULL && merged->keys.items[0].revoked)
			result = put_v4(import, merged, error_r) ? READ_OK : READ_FAILED;
		pgp_certificate_free(merged);
	}
	return result;
}

static enum read_result try_revocation_on(struct key_import *import,
					  const struct key_records *records, struct slice signature,
					  struct error *error_r)
{
	enum read_result result = READ_OTHER;

	for (size_t i = 0; records != NULL && i < records->list.count && result == READ_OTHER;
	     i++) {
		if (records->list.items[i].kind == KEY_OPENPGP)
			result =
				try_revocation(import, &records->list.items[i], signature, error_r);
	}
	return result;
}

static bool read_revocation(struct key_import *import, const struct packet *signature,
			    struct error *error_r)
{
	enum read_result result =
		try_revocation_on(import, &import->records, signature->raw, error_r);

	if (result == READ_OTHER)
		result = try_revocation_on(import, import->known, signature->raw, error_r);
	if (result != READ_OTHER)
		return result == READ_OK;
	if (import->for_gnupg == NULL || packet_version(signature) == 6)
		return error_set(error_r,
				 "it holds a signature that revokes none of the known keys; "
				 "import the key first");
	buf_add(import->for_gnupg, signature->raw);
	return true;
}

static bool starts_with_packet(struct slice packets, enum packet_type type, struct packet *first_r)
{
	return packet_next(&packets, first_r) && first_r->type == type;
}

enum read_result reader_openpgp(struct key_import *import, struct slice packets,
				struct error *error_r)
{
	struct packet first;
	struct slice key;
	bool ok = true;

	if (starts_with_packet(packets, PACKET_SIGNATURE, &first))
		return read_revocation(import, &first, error_r) ? READ_OK : READ_FAILED;
	if (!starts_with_packet(packets, PACKET_PUBLIC_KEY, &first) &&
	    !starts_with_packet(packets, PACKET_SECRET_KEY, &first))
		return READ_OTHER;
	while (ok && packet_next_key(&packets, &key))
		ok = (rfc9580_key_is_v6(key) ? read_v6 : read_v4)(import, key, error_r);
	if (ok && packets.len > 0)
		ok = error_set(error_r, "an OpenPGP key is damaged or cut short");
	return ok ? READ_OK : READ_FAILED;
}
