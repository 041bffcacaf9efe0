/* Reads OpenPGP keys, unlocks them, and merges them with the copies that are known. */
#include "crypto/keys/reader.h"

#include "crypto/engine/openpgp/validity.h"
#include "crypto/keys/misfit.h"
#include "crypto/keys/protection.h"

#define MAX_QUOTED_USER_ID 120
#define MISFIT "has a secret that does not belong to its public key; import another copy"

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

/* Of two secrets for one key merge() keeps the first, which in the store may be a misfit. */
static struct pgp_certificate *merge_with_stored(struct slice stored, struct slice update)
{
	struct buf kept = {0};

	misfits_give_way(stored, update, &kept);

	struct pgp_certificate *merged = merge(buf_slice(&kept), update);

	buf_free(&kept);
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

/* Both have the same keys in the same order. Those that were never locked have been judged. */
static bool was_hiding_misfit(const struct pgp_certificate *locked,
			      const struct pgp_certificate *unlocked)
{
	for (size_t i = 0; i < locked->keys.count; i++) {
		if (!key_packet_is_unlocked(locked->keys.items[i].packet) &&
		    key_is_misfit(unlocked->keys.items[i].packet))
			return true;
	}
	return false;
}

/* Sets `fault_r` if the key is left out for what unlocking it shows. */
static bool unlock_and_put(struct key_import *import, const struct pgp_certificate *certificate,
			   const char **fault_r, struct error *error_r)
{
	struct buf secrets = {0};
	bool ok = protection_remove(import, certificate, &secrets, error_r);

	if (ok && secrets.len == 0) {
		put(import, certificate);
		return true;
	}

	struct pgp_certificate *unlocked =
		ok ? merge(buf_slice(&certificate->packets), buf_slice(&secrets)) : NULL;

	if (unlocked != NULL && was_hiding_misfit(certificate, unlocked))
		*fault_r = MISFIT;
	else if (unlocked != NULL)
		put(import, unlocked);
	else if (ok)
		ok = error_set(error_r, "the OpenPGP key %.*s is damaged",
			       SLICE_ARG(certificate->fingerprint));
	pgp_certificate_free(unlocked);
	buf_free(&secrets);
	return ok;
}

/* A version 4 key that has lost its User IDs still shows by its subkeys that it is whole. */
bool reader_is_self_signed(const struct pgp_certificate *certificate)
{
	size_t count = pgp_certificate_primary(certificate)->packet->version == 4
			       ? certificate->keys.count
			       : 1;

	for (size_t i = 0; i < count; i++) {
		if (certificate->keys.items[i].bound || certificate->keys.items[i].revoked)
			return true;
	}
	return false;
}

static bool read_primary(struct slice key, struct key_packet *primary_r)
{
	struct packet first;

	return packet_next(&key, &first) && key_packet_is_primary(first.type) &&
	       key_packet_parse(&first, primary_r);
}

static bool find_user_id(struct slice key, struct slice *text_r)
{
	struct packet packet;

	while (packet_next(&key, &packet)) {
		if (packet.type == PACKET_USER_ID) {
			*text_r = packet.body;
			return true;
		}
	}
	return false;
}

/* Without their secrets, which are judged when each copy has its own turn. */
static void add_copies(struct slice keys, const struct key_packet *primary, struct buf *out)
{
	struct key_packet other;
	struct slice key;

	while (packet_next_key(&keys, &key)) {
		struct certificate copy = {0};

		if (read_primary(key, &other) &&
		    slice_equal(other.public_body, primary->public_body) &&
		    certificate_add(&copy, key))
			certificate_write(&copy, false, out);
		certificate_free(&copy);
	}
}

/* One key of a file. */
struct candidate {
	struct slice packets;
	struct key_packet primary;
	/* In hexadecimal; empty if the primary key cannot be read. */
	struct buf fingerprint;
	bool for_gnupg;
	/* With what was known of it. NULL if it is malformed. */
	struct pgp_certificate *merged;
	/* It needed the signatures of another copy. */
	bool completed;
};

/* PGP Desktop writes a secret key without its self-signatures, and the certificate beside it. */
static void complete(const struct key_import *import, struct slice others,
		     struct candidate *candidate)
{
	struct pgp_certificate *incomplete = candidate->merged;
	struct buf copies = {0};

	add_copies(others, &candidate->primary, &copies);
	if (import->for_gnupg != NULL)
		add_copies(buf_slice(import->for_gnupg), &candidate->primary, &copies);
	candidate->merged = merge(buf_slice(&incomplete->packets), buf_slice(&copies));
	candidate->completed = true;
	pgp_certificate_free(incomplete);
	buf_free(&copies);
}

static void study(const struct key_import *import, struct slice others, struct candidate *candidate)
{
	if (!read_primary(candidate->packets, &candidate->primary))
		return;
	buf_add_hex(&candidate->fingerprint, key_packet_fingerprint(&candidate->primary));

	const struct key_record *known =
		reader_find(import, KEY_OPENPGP, buf_slice(&candidate->fingerprint));

	candidate->for_gnupg = import->for_gnupg != NULL && known == NULL &&
			       key_packet_is_classic(&candidate->primary);
	candidate->merged = merge_with_stored(known != NULL ? buf_slice(&known->data) : SLICE(""),
					      candidate->packets);
	if (candidate->merged != NULL && !reader_is_self_signed(candidate->merged))
		complete(import, others, candidate);
}

/* Why it is unusable, or NULL. One that is `alone` may be an update, of which gpg is the judge. */
static const char *find_fault(const struct candidate *candidate, bool alone)
{
	const struct pgp_certificate *merged = candidate->merged;
	struct slice unused;
	bool secret = false;

	if (candidate->primary.version != 4 && candidate->primary.version != 6)
		return "is not of version 4 or 6";
	if (merged == NULL)
		return "is damaged, of an unknown algorithm, or over the limit on packets";
	for (size_t i = 0; i < merged->keys.count; i++) {
		if (key_packet_secret_is_damaged(merged->keys.items[i].packet))
			return "has a damaged secret";
		secret = secret || merged->keys.items[i].secret;
	}
	if (!reader_is_self_signed(merged) && candidate->primary.version == 6)
		return "has no valid Direct Key signature";
	if (!reader_is_self_signed(merged))
		return secret ? "has no valid self-signature; if its certificate is in another file, "
				"import both with that one first"
			      : "has no valid self-signature";
	if (candidate->for_gnupg && !alone && !pgp_certificate_primary(merged)->revoked &&
	    !find_user_id(buf_slice(&merged->packets), &unused))
		return "has no User ID, which GnuPG needs";
	return misfit_is_among(candidate->packets) ? MISFIT : NULL;
}

static void describe_fault(const struct candidate *candidate, const char *fault, struct buf *out)
{
	struct slice user_id;

	buf_add_str(out, "the OpenPGP key ");
	if (candidate->fingerprint.len > 0)
		buf_printf(out, "%.*s ", SLICE_ARG(candidate->fingerprint));
	if (find_user_id(candidate->packets, &user_id)) {
		buf_add_str(out, "of \"");
		buf_add_printable(out, slice_head(user_id, MAX_QUOTED_USER_ID));
		buf_add_str(out, "\" ");
	}
	buf_printf(out, "%s\n", fault);
}

static bool take(struct key_import *import, const struct candidate *candidate, const char **fault_r,
		 struct error *error_r)
{
	if (!candidate->for_gnupg)
		return unlock_and_put(import, candidate->merged, fault_r, error_r);
	if (candidate->completed)
		certificate_write(&candidate->merged->structure, true, import->for_gnupg);
	else
		buf_add(import->for_gnupg, candidate->packets);
	return true;
}

/* `faults` has a line for each key that was left out. */
static bool report_faults(const struct key_import *import, struct slice faults, size_t taken,
			  struct error *error_r)
{
	struct slice line;

	while (slice_next_token(&faults, '\n', &line)) {
		if (taken == 0 || import->skipped == NULL)
			return error_set(error_r, "%.*s", SLICE_ARG(line));

		char *why = slice_dup(line);

		import->skipped(import->context, why);
		free(why);
	}
	return true;
}

static bool read_keys(struct key_import *import, struct slice keys, struct error *error_r)
{
	struct buf faults = {0};
	struct slice key;
	size_t total = 0, done = 0, taken = 0;
	bool ok = true;

	for (struct slice rest = keys; packet_next_key(&rest, &key);)
		total++;
	for (struct slice rest = keys; ok && packet_next_key(&rest, &key);) {
		struct candidate candidate = {.packets = key};

		if (import->reading != NULL)
			import->reading(import->context, done++, total);
		study(import, keys, &candidate);

		const char *fault = find_fault(&candidate, key.len == keys.len);

		if (fault == NULL)
			ok = take(import, &candidate, &fault, error_r);
		if (fault != NULL)
			describe_fault(&candidate, fault, &faults);
		taken += fault == NULL;
		buf_free(&candidate.fingerprint);
		pgp_certificate_free(candidate.merged);
	}
	ok = ok && report_faults(import, buf_slice(&faults), taken, error_r);
	buf_free(&faults);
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

/* The key with the revocation in it; NULL if that is for another. */
static struct pgp_certificate *apply_revocation(const struct key_import *import, struct slice key,
						const struct packet *signature)
{
	struct certificate structure = {0};
	bool found = certificate_add(&structure, key) && revokes(import, &structure, signature);

	certificate_free(&structure);
	return found ? merge_with_stored(key, signature->raw) : NULL;
}

static bool revoke_record(struct key_import *import, const struct key_records *records,
			  const struct packet *signature)
{
	for (size_t i = 0; records != NULL && i < records->list.count; i++) {
		const struct key_record *record = &records->list.items[i];
		struct pgp_certificate *revoked =
			record->kind == KEY_OPENPGP
				? apply_revocation(import, buf_slice(&record->data), signature)
				: NULL;

		if (revoked != NULL) {
			put(import, revoked);
			pgp_certificate_free(revoked);
			return true;
		}
	}
	return false;
}

/* gpg gives a signature to the key before it, and looks for its own key only if it comes first. */
static void revoke_in_gnupg(struct key_import *import, const struct packet *signature)
{
	struct pgp_certificate *revoked = NULL;
	struct slice rest = buf_slice(import->for_gnupg), key;

	while (revoked == NULL && packet_next_key(&rest, &key))
		revoked = apply_revocation(import, key, signature);
	if (revoked != NULL)
		certificate_write(&revoked->structure, false, import->for_gnupg);
	else
		buf_splice(import->for_gnupg, 0, 0, signature->raw);
	pgp_certificate_free(revoked);
}

static bool read_revocation(struct key_import *import, const struct packet *signature,
			    struct error *error_r)
{
	if (revoke_record(import, &import->records, signature) ||
	    revoke_record(import, import->known, signature))
		return true;
	if (import->for_gnupg == NULL || packet_version(signature) == 6)
		return error_set(error_r,
				 "it holds a signature that revokes none of the known keys; "
				 "import the key first");
	revoke_in_gnupg(import, signature);
	return true;
}

enum read_result reader_openpgp_gather(struct openpgp_harvest *harvest, struct slice packets,
				       struct error *error_r)
{
	struct slice rest = packets;
	struct packet packet;

	if (!packet_next(&rest, &packet) ||
	    (packet.type != PACKET_SIGNATURE && !key_packet_is_primary(packet.type)))
		return READ_OTHER;

	struct buf *out = &harvest->revocations;

	/* Written anew, since a legacy header may claim all that follows it. */
	while (packet_next(&packets, &packet)) {
		if (key_packet_is_primary(packet.type))
			out = &harvest->keys;
		packet_write(out, packet.type, packet.body);
	}
	if (packets.len == 0)
		return READ_OK;
	error_set(error_r, "an OpenPGP key is damaged or cut short");
	return READ_FAILED;
}

bool reader_openpgp_import(struct key_import *import, const struct openpgp_harvest *harvest,
			   struct error *error_r)
{
	bool ok = read_keys(import, buf_slice(&harvest->keys), error_r);
	struct packet packet;

	for (struct slice rest = buf_slice(&harvest->revocations);
	     ok && packet_next(&rest, &packet);)
		ok = packet.type != PACKET_SIGNATURE || read_revocation(import, &packet, error_r);
	return ok;
}
