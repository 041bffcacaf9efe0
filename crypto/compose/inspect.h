/*
 * Whether a message derives from encrypted mail. Only the store knows, so it takes two steps: the
 * message yields clues, and the notes that were found under them yield its ancestry (ancestry.h).
 */
#ifndef CRYPTO_COMPOSE_INSPECT_H
#define CRYPTO_COMPOSE_INSPECT_H

#include "crypto/compose/fingerprint.h"
#include "util/buf.h"

struct inspection {
	uint8_t fingerprint[VIEW_FINGERPRINT_SIZE];
	/* It encloses a view of encrypted mail, or has too many clues to tell. */
	bool encloses_view;
	struct buf clues;      /* pack_bytes() of each note key to look up */
	struct buf recipients; /* pack_bytes() of each address that its header sends it to */
	/* For match_start(). */
	struct buf prints;
	struct buf parents;
};

void inspect_message(struct slice message, struct inspection *inspection_r);
void inspection_free(struct inspection *inspection);

#endif
