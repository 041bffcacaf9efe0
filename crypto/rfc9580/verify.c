/* Decides whether a version 6 signature counts: its mathematics, its times and its key. */
#include "crypto/rfc9580/verify.h"

#include "crypto/rfc9580/keyset_private.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/signature.h"

static bool had_expired(const struct component *key, int64_t time)
{
	return certificate_has_passed(key->key_expires, time) ||
	       certificate_has_passed(key->binding_expires, time);
}

/* A key that has expired since still counts for what it signed in time. */
static enum rfc9580_verdict judge_key(const struct component *primary, const struct component *key,
				      int64_t signed_at)
{
	if (primary->revoked || key->revoked)
		return RFC9580_SIGNATURE_KEY_REVOKED;
	if (!primary->bound || !key->bound || !key->may_sign)
		return RFC9580_SIGNATURE_KEY_UNFIT;
	if (signed_at < key->key.created || signed_at < primary->key.created)
		return RFC9580_SIGNATURE_BAD_TIME;
	if (had_expired(primary, signed_at) || had_expired(key, signed_at))
		return RFC9580_SIGNATURE_KEY_EXPIRED;
	return RFC9580_SIGNATURE_VALID;
}

static bool is_own_primary_key(const struct rfc9580_keyset *keyset, struct slice fingerprint)
{
	struct keyset_cursor cursor = {0};

	while (keyset_next(keyset, &cursor)) {
		const struct component *primary = certificate_primary(&cursor.entry->certificate);

		if (keyset_has_secret(&cursor) &&
		    slice_equal(key_packet_fingerprint(&primary->key), fingerprint))
			return true;
	}
	return false;
}

static bool reached_its_recipient(const struct rfc9580_keyset *keyset,
				  const struct signature_packet *signature, struct slice recipient)
{
	struct slice rest = signature->subpackets;
	struct slice named;

	while (signature_packet_next_recipient(&rest, &named)) {
		if (recipient.len > 0 ? slice_equal(named, recipient)
				      : is_own_primary_key(keyset, named))
			return true;
	}
	return !signature->names_recipients;
}

static bool is_current(const struct signature_packet *signature, int64_t now)
{
	return signature->created <= now + RFC9580_CLOCK_SKEW &&
	       (signature->lifetime == 0 || now < signature->created + signature->lifetime);
}

/* A subkey may appear in several certificates, of which at most its owner's binds it. */
static struct certificate *find_signer(const struct rfc9580_keyset *keyset,
				       const struct signature_packet *signature, struct slice data,
				       enum rfc9580_verdict *verdict_r)
{
	struct keyset_cursor cursor = {0};
	struct certificate *certificate = NULL;

	*verdict_r = RFC9580_SIGNATURE_NO_KEY;
	while (*verdict_r != RFC9580_SIGNATURE_VALID && keyset_next(keyset, &cursor)) {
		if (!signature_packet_may_be_by(signature, &cursor.component->key))
			continue;
		certificate = &cursor.entry->certificate;
		*verdict_r = signature_packet_check(signature, &cursor.component->key, data);
		if (*verdict_r != RFC9580_SIGNATURE_VALID)
			continue;
		certificate_validate(certificate);
		*verdict_r = judge_key(certificate_primary(certificate), cursor.component,
				       signature->created);
	}
	return certificate;
}

void rfc9580_verify(struct rfc9580_keyset *keyset, struct slice signature, struct slice data,
		    struct slice recipient, int64_t now, struct rfc9580_verification *result_r)
{
	struct signature_packet parsed;
	struct certificate *signer;

	*result_r = (struct rfc9580_verification){.verdict = RFC9580_SIGNATURE_MALFORMED};
	if (!signature_packet_parse(signature, &parsed) || parsed.issuer_key_id == 0 ||
	    (parsed.type != SIGNATURE_BINARY && parsed.type != SIGNATURE_TEXT))
		return;
	result_r->created = parsed.created;
	result_r->hash = parsed.hash;
	result_r->key_id = parsed.issuer_key_id;
	signer = find_signer(keyset, &parsed, data, &result_r->verdict);
	if (signer == NULL)
		return;
	result_r->fingerprint = key_packet_fingerprint(&certificate_primary(signer)->key);
	if (result_r->verdict != RFC9580_SIGNATURE_VALID)
		return;
	if (!is_current(&parsed, now)) {
		result_r->verdict = RFC9580_SIGNATURE_BAD_TIME;
	} else if (!reached_its_recipient(keyset, &parsed, recipient)) {
		result_r->verdict = RFC9580_SIGNATURE_WRONG_RECIPIENT;
	} else {
		certificate_user_ids(signer, parsed.created);
		result_r->user_ids = signer->user_ids.items;
		result_r->user_id_count = signer->user_ids.count;
	}
}
