/* Ranking a recipient's keys. For learned ones: Autocrypt Level 1, "Provide a recommendation". */
#include "crypto/compose/reach.h"

#include "crypto/engine/openpgp.h"
#include "crypto/engine/smime.h"
#include "crypto/keys/inventory.h"

static void forget(struct reach_key *key)
{
	buf_free(&key->found.fingerprint);
	*key = (struct reach_key){0};
}

static bool try_key(const struct composition *work, enum compose_format format,
		    struct recipient recipient, enum key_origin origin, struct reach_key *key)
{
	bool ok = true;

	forget(key);
	key->recipient = recipient;
	if (format == COMPOSE_FORMAT_SMIME)
		smime_recipient_key(work->keyring, &recipient, &key->found);
	else
		ok = openpgp_recipient_key(work->keyring, &recipient, &key->found, work->error);
	/* The engines take a learned certificate in an accepted one's place only as its renewal. */
	if (key->found.fingerprint.len > 0)
		key->origin = key->found.has_accepted ? ORIGIN_ACCEPTED : origin;
	return ok;
}

static enum key_origin origin_of(const struct peer *peer, enum peer_source source)
{
	if (source != PEER_AUTOCRYPT)
		return source == PEER_WKD ? ORIGIN_DIRECTORY : ORIGIN_GOSSIP;
	if (peer_autocrypt_is_stale(peer))
		return ORIGIN_STALE;
	return peer->prefers_encryption ? ORIGIN_MUTUAL : ORIGIN_AUTOCRYPT;
}

/*
 * Only a key's owner can have made its revocation, so that counts wherever it was learned: one
 * source may have it while another, or the accepted key, is an older copy.
 */
static bool find_revocation(const struct composition *work, const struct peer *peer,
			    struct slice fingerprint, bool *revoked_r)
{
	struct buf other = {0};
	bool ok = true;

	*revoked_r = false;
	for (enum peer_source source = 0; ok && !*revoked_r && source < PEER_SMIME; source++) {
		struct slice learned = peer->certificates[source].data;

		buf_clear(&other);
		inventory_fingerprint(learned, &other);
		if (slice_equal(buf_slice(&other), fingerprint))
			ok = openpgp_learned_is_revoked(work->keyring, learned, revoked_r,
							work->error);
	}
	buf_free(&other);
	return ok;
}

/* A certificate that is revoked or expired counts as absent, so the next source gets its turn. */
static bool find_learned(const struct composition *work, struct slice address,
			 const struct peer *peer, struct reach_key *key)
{
	struct buf fingerprint = {0};
	bool ok = true, revoked;

	for (enum peer_source source = 0; ok && source < PEER_SMIME; source++) {
		struct recipient recipient = {address, peer->certificates[source].data};

		if (recipient.learned.len == 0)
			continue;
		buf_clear(&fingerprint);
		inventory_fingerprint(recipient.learned, &fingerprint);
		ok = find_revocation(work, peer, buf_slice(&fingerprint), &revoked);
		if (ok && !revoked)
			ok = try_key(work, COMPOSE_FORMAT_OPENPGP, recipient,
				     origin_of(peer, source), key);
		if (key->origin != ORIGIN_NONE)
			break;
	}
	buf_free(&fingerprint);
	return ok;
}

static bool find_openpgp(const struct composition *work, struct slice address,
			 const struct peer *peer, struct reach_key *key)
{
	struct recipient recipient = {.address = address};
	bool revoked;

	if (!try_key(work, COMPOSE_FORMAT_OPENPGP, recipient, ORIGIN_ACCEPTED, key))
		return false;
	if (key->origin == ORIGIN_NONE)
		return find_learned(work, address, peer, key);
	if (!find_revocation(work, peer, buf_slice(&key->found.fingerprint), &revoked))
		return false;
	if (revoked) {
		forget(key);
		key->found.has_accepted = true;
	}
	return true;
}

static bool find_for_address(const struct composition *work, struct slice address,
			     const struct peer *peer, struct reach *reach)
{
	enum compose_format only = work->settings->send_format;
	struct recipient smime = {address, peer->certificates[PEER_SMIME].data};

	if (!find_openpgp(work, address, peer, &reach->openpgp) ||
	    !try_key(work, COMPOSE_FORMAT_SMIME, smime, ORIGIN_SIGNATURE, &reach->smime))
		return false;
	/* Or one forged message would turn mail away from the certificate that the user chose. */
	reach->has_accepted = reach->openpgp.found.has_accepted || reach->smime.found.has_accepted;
	if (only == COMPOSE_FORMAT_SMIME ||
	    reach->has_accepted != reach->openpgp.found.has_accepted)
		forget(&reach->openpgp);
	if (only == COMPOSE_FORMAT_OPENPGP ||
	    reach->has_accepted != reach->smime.found.has_accepted)
		forget(&reach->smime);
	return true;
}

/* Of two addresses that are the same mailbox, the one with the more trusted key counts. */
static enum key_origin rank_of(const struct reach *reach)
{
	return reach->has_accepted ? ORIGIN_ACCEPTED
				   : MAX_OF(reach->openpgp.origin, reach->smime.origin);
}

bool reach_find(const struct composition *work, const struct compose_recipient *recipient,
		struct reach *reach_r)
{
	struct reach base = {0};

	*reach_r = (struct reach){0};
	if (!find_for_address(work, recipient->address, &recipient->peer, reach_r))
		return false;
	if (reach_r->has_accepted || !compose_base_address(recipient->address, &base.base_address))
		return true;
	bool ok =
		find_for_address(work, buf_slice(&base.base_address), &recipient->base_peer, &base);

	if (rank_of(&base) > rank_of(reach_r)) {
		reach_free(reach_r);
		*reach_r = base;
	} else {
		reach_free(&base);
	}
	return ok;
}

void reach_free(struct reach *reach)
{
	forget(&reach->openpgp);
	forget(&reach->smime);
	buf_free(&reach->base_address);
}

bool reach_is_unknown(const struct reach *reach)
{
	return rank_of(reach) <= ORIGIN_GOSSIP;
}

const struct reach_key *reach_key_in(const struct reach *reach, enum compose_format format)
{
	return format == COMPOSE_FORMAT_SMIME ? &reach->smime : &reach->openpgp;
}

const char *reach_origin_text(enum key_origin origin)
{
	static const char *const texts[] = {
		[ORIGIN_NONE] = "no usable key",
		[ORIGIN_GOSSIP] = "learned from someone else's gossip",
		[ORIGIN_STALE] =
			"learned from an Autocrypt field that their mail no longer carries",
		[ORIGIN_AUTOCRYPT] = "learned from an Autocrypt field that states no preference",
		[ORIGIN_MUTUAL] = "learned from an Autocrypt field that prefers encryption",
		[ORIGIN_DIRECTORY] = "learned from their Web Key Directory",
		[ORIGIN_SIGNATURE] = "learned from their S/MIME signature",
		[ORIGIN_ACCEPTED] = "imported or accepted",
	};

	return texts[origin];
}
