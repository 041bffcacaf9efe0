/* Reads OpenPGP keys, unlocks them, and merges them with the copies that are known. */
#include "crypto/keys/reader.h"

#include "crypto/engine/openpgp/validity.h"
#include "crypto/keys/protection.h"
#include "crypto/rfc9580/limits.h"

/* NULL if `update`, a copy of the key or a revocation, does not go with it. */
static struct pgp_certificate *merge(struct slice known, struct slice update)
{
	struct buf both = {0};

	buf_add(&both, known);
	buf_add(&both, update);

	struct pgp_certificate *merged = pgp_certificate_parse(buf_slice(&both), true);

	buf_free(&both);
	return merged;
}

static void put(struct key_import *import, const struct pgp_certificate *certificate)
{
	struct key_record record = {.kind = KEY_OPENPGP};

	for (size_t i = 0; i < certificate->keys.count; i++)
		record.secret = record.secret || certificate->keys.items[i].secret;
	pgp_certificate_name_record(certificate, &record);
	certificate_write(&certificate->structure, true, &record.data);
	key_records_put(&import->records, &record);
}

static bool unlock_and_put(struct key_import *import, const struct pgp_certificate *certificate,
			   struct error *error_r)
{
	struct buf secrets = {0};
	bool ok = protection_remove(import, certificate, &secrets, error_r);
	struct pgp_certificate *unlocked =
		ok ? merge(buf_slice(&certificate->packets), buf_slice(&secrets)) : NULL;

	if (unlocked != NULL)
		put(import, unlocked);
	else if (ok)
		ok = error_set(error_r, "the OpenPGP key %.*s is damaged",
			       SLICE_ARG(certificate->fingerprint));
	pgp_certificate_free(unlocked);
	buf_free(&secrets);
	return ok;
}

/* A version 4 key that has lost its User IDs still shows by its subkeys that it is whole. */
static bool check_key(const struct pgp_certificate *certificate, struct error *error_r)
{
	const struct key_packet *primary = pgp_certificate_primary(certificate)->packet;
	bool self_signed = false;

	for (size_t i = 0; i < certificate->keys.count; i++) {
		const struct pgp_key *key = &certificate->keys.items[i];

		if (key_packet_secret_is_damaged(key->packet))
			return error_set(error_r, "the OpenPGP key %.*s has a damaged secret",
					 SLICE_ARG(certificate->fingerprint));
		if (i == 0 || primary->version == 4)
			self_signed = self_signed || key->bound || key->revoked;
	}
	return self_signed ||
	       error_set(error_r, "the OpenPGP key %.*s has no valid %s",
			 SLICE_ARG(certificate->fingerprint),
			 primary->version == 6 ? "Direct Key signature" : "self-signature");
}

static bool read_key(struct key_import *import, struct slice key, struct error *error_r)
{
	struct pgp_certificate *read = pgp_certificate_parse(key, true), *merged = NULL;
	const struct key_record *known =
		read != NULL ? reader_find(import, KEY_OPENPGP, buf_slice(&read->fingerprint))
			     : NULL;
	bool ok = true;

	if (read != NULL && known == NULL && import->for_gnupg != NULL &&
	    key_packet_is_classic(pgp_certificate_primary(read)->packet))
		buf_add(import->for_gnupg, key);
	else if ((merged = merge(known != NULL ? buf_slice(&known->data) : SLICE(""), key)) == NULL)
		ok = error_set(error_r,
			       "an OpenPGP key is damaged, is not of version 4 or 6, or has more "
			       "than %d packets",
			       RFC9580_MAX_CERTIFICATE_PACKETS);
	else
		ok = check_key(merged, error_r) && unlock_and_put(import, merged, error_r);
	pgp_certificate_free(read);
	pgp_certificate_free(merged);
	return ok;
}

static void heed_stored_revokers(const struct key_import *import,
				 struct pgp_certificate *certificate)
{
	struct buf id = {0};

	for (size_t i = 0; i < certificate->revokers.count; i++) {
		buf_clear(&id);
		buf_add_hex(&id, certificate->revokers.items[i]);

		const struct key_record *record = reader_find(import, KEY_OPENPGP, buf_slice(&id));
		struct pgp_certificate *revoker =
			record != NULL ? pgp_certificate_parse(buf_slice(&record->data), false)
				       : NULL;

		if (revoker != NULL)
			pgp_certificate_heed_revoker(certificate, revoker);
		pgp_certificate_free(revoker);
	}
	buf_free(&id);
}

/* Whether it is the signature that revokes the key, which may be revoked already. */
static bool revokes(const struct key_import *import, const struct certificate *structure,
		    const struct packet *signature)
{
	const struct component *primary = certificate_primary(structure);
	struct signature_packet parsed;
	struct buf unrevoked = {0};

	packet_write(&unrevoked, PACKET_PUBLIC_KEY, primary->key.public_body);
	for (size_t i = 0; i < primary->signatures.count; i++) {
		if (signature_packet_parse(primary->signatures.items[i], &parsed) &&
		    parsed.type == SIGNATURE_DIRECT_KEY)
			packet_write(&unrevoked, PACKET_SIGNATURE, primary->signatures.items[i]);
	}

	struct pgp_certificate *trial = merge(buf_slice(&unrevoked), signature->raw);

	if (trial != NULL)
		heed_stored_revokers(import, trial);

	bool revoked = trial != NULL && pgp_certificate_primary(trial)->revoked;

	pgp_certificate_free(trial);
	buf_free(&unrevoked);
	return revoked;
}

static bool try_revocation(struct key_import *import, const struct key_record *record,
			   const struct packet *signature)
{
	struct certificate structure = {0};
	struct pgp_certificate *merged = certificate_add(&structure, buf_slice(&record->data)) &&
							 revokes(import, &structure, signature)
						 ? merge(buf_slice(&record->data), signature->raw)
						 : NULL;
	bool found = merged != NULL;

	certificate_free(&structure);
	if (found)
		put(import, merged);
	pgp_certificate_free(merged);
	return found;
}

static bool try_revocation_on(struct key_import *import, const struct key_records *records,
			      const struct packet *signature)
{
	for (size_t i = 0; records != NULL && i < records->list.count; i++) {
		if (records->list.items[i].kind == KEY_OPENPGP &&
		    try_revocation(import, &records->list.items[i], signature))
			return true;
	}
	return false;
}

static bool read_revocation(struct key_import *import, const struct packet *signature,
			    struct error *error_r)
{
	if (try_revocation_on(import, &import->records, signature) ||
	    try_revocation_on(import, import->known, signature))
		return true;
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
		ok = read_key(import, key, error_r);
	if (ok && packets.len > 0)
		ok = error_set(error_r, "an OpenPGP key is damaged or cut short");
	return ok ? READ_OK : READ_FAILED;
}
