/* Which of the keys that are known for one recipient may be used, and which of them unasked. */
#ifndef CRYPTO_COMPOSE_REACH_H
#define CRYPTO_COMPOSE_REACH_H

#include "crypto/compose/composition.h"
#include "crypto/engine/operation.h"

/* Where a key came from, the least trusted first. */
enum key_origin {
	ORIGIN_NONE,
	ORIGIN_GOSSIP,
	ORIGIN_STALE,	  /* an Autocrypt field that their mail has long ceased to carry */
	ORIGIN_AUTOCRYPT, /* one that states no preference */
	/* From here on, mail is encrypted by default. */
	ORIGIN_MUTUAL,
	/* From here on, someone other than a message's sender vouches for the key. */
	ORIGIN_DIRECTORY,
	ORIGIN_SIGNATURE,
	ORIGIN_ACCEPTED,
};

struct reach_key {
	enum key_origin origin;
	/* What to hand the engine. The address may be the base address, and lasts as long as the
	 * reach. */
	struct recipient recipient;
	struct recipient_key found;
};

struct reach {
	struct reach_key openpgp;
	struct reach_key smime;
	/* In either format, even one that is of no use or that send_format rules out. */
	bool has_accepted;
	struct buf base_address;
};

/* Follow with reach_free(), whatever is returned. It heeds `send_format`, but not the user's keys.
 */
bool reach_find(const struct composition *work, const struct compose_recipient *recipient,
		struct reach *reach_r);
void reach_free(struct reach *reach);

/* Whether nothing is known but what a third person has said. */
bool reach_is_unknown(const struct reach *reach);

const struct reach_key *reach_key_in(const struct reach *reach, enum compose_format format);

/* "imported", "learned from gossip" and so on. */
const char *reach_origin_text(enum key_origin origin);

#endif
