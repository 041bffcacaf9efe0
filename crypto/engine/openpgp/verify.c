/*
 * OpenPGP signatures, judged by RFC 9787 6.4. They are checked in this process under either
 * engine: so both agree, no gpg is started for them, and none can fetch a key from the network.
 */
#include "crypto/engine/openpgp/verify.h"

#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/digest.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/verify.h"

#include <time.h>

/* What a version 3 or 4 signature says of itself. */
struct claim {
	/* 0 unless it names exactly one key. */
	uint64_t key_id;
	const struct digest *digest;
	int64_t created;
	/* INT64_MAX for never. */
	int64_t expires;
	bool over_document;
};

/*
 * RFC 9580 5.2.3.35. librnp verifies with the key of the fingerprint, and judge() is given the key
 * of the ID: were they to differ, a revoked or weak subkey could sign as a sound one.
 */
static bool fingerprint_agrees(rnp_signature_handle_t handle, const char *key_id)
{
	char *fingerprint = NULL;
	bool agrees =
		rnp_signature_get_key_fprint(handle, &fingerprint) == RNP_SUCCESS &&
		(fingerprint == NULL || slice_ends_with(slice_of(fingerprint), slice_of(key_id)));

	rnp_buffer_destroy(fingerprint);
	return agrees;
}

static void read_claim(rnp_op_verify_signature_t signature, struct claim *claim_r)
{
	static const char *const document_types[] = {"binary", "text", NULL};
	rnp_signature_handle_t handle = NULL;
	char *key_id = NULL, *digest = NULL, *type = NULL;
	uint32_t created = 0, lifetime = 0;

	if (rnp_op_verify_signature_get_handle(signature, &handle) != RNP_SUCCESS)
		return;
	rnp_signature_get_keyid(handle, &key_id);
	rnp_signature_get_hash_alg(handle, &digest);
	rnp_signature_get_type(handle, &type);
	rnp_op_verify_signature_get_times(signature, &created, &lifetime);
	*claim_r = (struct claim){
		.key_id = fingerprint_agrees(handle, key_id) ? key_id_parse(key_id) : 0,
		.digest = digest_by_name(slice_of(digest)),
		.created = created,
		.expires = lifetime != 0 ? (int64_t)created + lifetime : INT64_MAX,
		.over_document = slice_is_one_of(slice_of(type), document_types),
	};
	rnp_buffer_destroy(key_id);
	rnp_buffer_destroy(digest);
	rnp_buffer_destroy(type);
	rnp_signature_handle_destroy(handle);
}

/* Whether a key in `ffi` made the one signature in `packet` over `data`. */
static bool run_librnp(rnp_ffi_t ffi, struct slice data, struct slice packet, struct claim *claim_r)
{
	struct librnp_source data_source, packet_source;
	rnp_op_verify_t operation = NULL;
	rnp_op_verify_signature_t signature = NULL;
	rnp_result_t status = RNP_ERROR_SIGNATURE_UNKNOWN;

	*claim_r = (struct claim){0};
	if (rnp_op_verify_detached_create(
		    &operation, ffi, librnp_source_open(&data_source, data, SLICE("")),
		    librnp_source_open(&packet_source, packet, SLICE(""))) == RNP_SUCCESS) {
		rnp_op_verify_execute(operation);
		if (rnp_op_verify_get_signature_at(operation, 0, &signature) == RNP_SUCCESS) {
			status = rnp_op_verify_signature_get_status(signature);
			read_claim(signature, claim_r);
		}
	}
	rnp_op_verify_destroy(operation);
	librnp_source_close(&data_source);
	librnp_source_close(&packet_source);
	/* "Expired" is said of a matching signature, even one a second ahead of our clock. */
	return status == RNP_SUCCESS || status == RNP_ERROR_SIGNATURE_EXPIRED;
}

/*
 * librnp finds a key's end in 32 bits when it verifies, so one that lasts beyond 2106 fails all
 * its signatures. It is given such a primary key without the self-signatures that tell of the
 * end, and takes a subkey's binding as proof of it. judge() has the true dates.
 */
static rnp_ffi_t context_without_expiry(const struct pgp_key *primary)
{
	struct buf whole = {0}, stripped = {0};
	rnp_ffi_t ffi = librnp_new();
	bool in_subkeys = false;
	struct packet packet;

	librnp_export(primary->handle, false, &whole);
	for (struct slice rest = buf_slice(&whole); packet_next(&rest, &packet);) {
		in_subkeys = in_subkeys || packet.type == PACKET_PUBLIC_SUBKEY;
		if (in_subkeys || packet.type == PACKET_PUBLIC_KEY)
			buf_add(&stripped, packet.raw);
	}
	librnp_import(ffi, buf_slice(&stripped), false);
	buf_free(&whole);
	buf_free(&stripped);
	return ffi;
}

static bool is_intact(const struct pgp_certificate *certificate, const struct pgp_key *key,
		      struct slice data, struct slice packet)
{
	bool overflows = key == &certificate->keys.items[0] && key->expires > UINT32_MAX &&
			 key->expires != INT64_MAX;
	rnp_ffi_t ffi = overflows ? context_without_expiry(key) : certificate->ffi;
	struct claim unused;
	bool intact = run_librnp(ffi, data, packet, &unused);

	if (overflows)
		rnp_ffi_destroy(ffi);
	return intact;
}

static enum signature_outcome judge(const struct pgp_certificate *certificate,
				    const struct pgp_key *key, const struct claim *claim,
				    bool intact)
{
	int64_t now = time(NULL);

	if (claim->digest->weak)
		return SIGNATURE_WEAK_DIGEST;
	if (key->revoked)
		return SIGNATURE_KEY_REVOKED;
	if (key->weak)
		return SIGNATURE_WEAK_KEY;
	if (!key->bound || (key->usage & KEY_USAGE_SIGN) == 0)
		return SIGNATURE_KEY_UNFIT;
	if (claim->created < key->created || claim->created >= key->expires)
		return SIGNATURE_KEY_EXPIRED;
	if (!intact)
		return SIGNATURE_MISMATCH;
	if (claim->created > now + ENGINE_CLOCK_SKEW || claim->expires <= now)
		return SIGNATURE_BAD_TIME;
	if (certificate->addresses.list.count == 0)
		return SIGNATURE_NOT_ACCEPTED;
	return SIGNATURE_VALID;
}

/* Key IDs can collide, and anyone can attach another's subkey: every candidate is tried. */
static void try_candidates(const struct pgp_certificates *candidates, struct slice data,
			   struct slice packet, const struct claim *claim,
			   struct signature *signature)
{
	signature->outcome = claim->digest->weak ? SIGNATURE_WEAK_DIGEST : SIGNATURE_UNKNOWN_KEY;
	for (size_t i = 0; i < candidates->list.count; i++) {
		const struct pgp_certificate *certificate = candidates->list.items[i];
		const struct pgp_key *key = pgp_certificate_find_key(certificate, claim->key_id);

		if (key == NULL)
			continue;

		bool intact = is_intact(certificate, key, data, packet);
		enum signature_outcome outcome = judge(certificate, key, claim, intact);

		signature->intact = signature->intact || intact;
		if (signature->outcome != SIGNATURE_VALID)
			signature->outcome = outcome;
		for (size_t j = 0;
		     outcome == SIGNATURE_VALID && j < certificate->addresses.list.count; j++)
			address_names_add(&signature->addresses,
					  slice_of(certificate->addresses.list.items[j]));
	}
}

static bool verify_v4(struct keyring *keyring, struct slice data, const struct packet *packet,
		      struct signature *signature, uint64_t *key_id_r, struct error *error_r)
{
	const struct pgp_certificates *candidates;
	struct claim claim;

	/* With no keys and no data, librnp only parses. */
	run_librnp(directory_empty_context(keyring->directory), SLICE(""), packet->raw, &claim);
	*key_id_r = claim.key_id;
	signature->created = claim.created;
	if (claim.key_id == 0 || claim.digest == NULL || !claim.over_document)
		return true;
	signature->digest = claim.digest->name;
	if (!directory_find_key(keyring->directory, claim.key_id, &candidates, error_r))
		return false;
	try_candidates(candidates, data, packet->raw, &claim, signature);
	return true;
}

static void verify_v6(struct keyring *keyring, struct slice data, const struct packet *packet,
		      struct slice recipient, struct signature *signature, uint64_t *key_id_r)
{
	static const enum signature_outcome outcomes[] = {
		[RFC9580_SIGNATURE_VALID] = SIGNATURE_VALID,
		[RFC9580_SIGNATURE_MALFORMED] = SIGNATURE_MALFORMED,
		[RFC9580_SIGNATURE_NO_KEY] = SIGNATURE_UNKNOWN_KEY,
		[RFC9580_SIGNATURE_MISMATCH] = SIGNATURE_MISMATCH,
		[RFC9580_SIGNATURE_WEAK_DIGEST] = SIGNATURE_WEAK_DIGEST,
		[RFC9580_SIGNATURE_WEAK_KEY] = SIGNATURE_WEAK_KEY,
		[RFC9580_SIGNATURE_BAD_TIME] = SIGNATURE_BAD_TIME,
		[RFC9580_SIGNATURE_KEY_EXPIRED] = SIGNATURE_KEY_EXPIRED,
		[RFC9580_SIGNATURE_KEY_REVOKED] = SIGNATURE_KEY_REVOKED,
		[RFC9580_SIGNATURE_KEY_UNFIT] = SIGNATURE_KEY_UNFIT,
		[RFC9580_SIGNATURE_WRONG_RECIPIENT] = SIGNATURE_WRONG_RECIPIENT,
	};
	struct rfc9580_verification result;

	rfc9580_verify(directory_keyset(keyring->directory), packet->body, data, recipient,
		       time(NULL), &result);

	const struct digest *digest = digest_by_id(result.hash);

	*key_id_r = result.key_id;
	signature->outcome = outcomes[result.verdict];
	signature->intact = signature->outcome == SIGNATURE_VALID;
	signature->created = result.created;
	signature->digest = digest != NULL ? digest->name : NULL;
	for (size_t i = 0; signature->intact && i < result.user_id_count; i++)
		user_id_add_address(&signature->addresses, result.user_ids[i]);
}

static bool verify_packet(struct keyring *keyring, struct slice data, const struct packet *packet,
			  struct slice recipient, struct verification *verification,
			  struct error *error_r)
{
	struct signature *signature = ARRAY_PUSH(&verification->signatures);
	uint64_t key_id = 0;

	if (packet_version(packet) == 6)
		verify_v6(keyring, data, packet, recipient, signature, &key_id);
	else if (!verify_v4(keyring, data, packet, signature, &key_id, error_r))
		return false;
	if (key_id != 0)
		buf_add_str(&signature->key_id, key_id_text(key_id).text);
	if (signature->outcome != SIGNATURE_VALID &&
	    (key_id == 0 || !signature_outcome_is_improvable(signature->outcome)))
		return true;
	return keyring_want(keyring, WANTED_OPENPGP_CERTIFICATE, key_id, &verification->wanted,
			    error_r);
}

static bool are_signatures_within_limit(struct slice packets)
{
	struct packet packet;
	size_t count = 0;

	while (packet_next(&packets, &packet)) {
		if (packet.type != PACKET_SIGNATURE || ++count > ENGINE_MAX_SIGNATURES)
			return false;
	}
	return packets.len == 0;
}

bool openpgp_verify_packets(struct keyring *keyring, struct slice data, struct slice packets,
			    struct slice recipient, struct verification *verification,
			    struct error *error_r)
{
	struct packet packet;

	if (!are_signatures_within_limit(packets))
		return true;
	while (packet_next(&packets, &packet)) {
		if (!verify_packet(keyring, data, &packet, recipient, verification, error_r))
			return false;
	}
	return true;
}

bool openpgp_verify_detached(struct keyring *keyring, struct slice data, struct slice signatures,
			     struct verification *verification, struct error *error_r)
{
	struct buf scratch = {0};

	directory_refresh(keyring->directory);

	bool ok = openpgp_verify_packets(keyring, data, armor_unwrap(signatures, &scratch),
					 SLICE(""), verification, error_r);

	buf_free(&scratch);
	return ok;
}
