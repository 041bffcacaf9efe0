/*
 * Whether a message derives from encrypted mail. Only the store knows, so it takes two steps: the
 * message yields clues, and the notes that were found under them yield its ancestry.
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
};

struct ancestry {
	/* It is, answers, forwards or encloses something that was encrypted. */
	bool confidential;
	/* It is itself such a message, so any of its fields may have been hidden. */
	bool is_view;
	/* It is a copy of what left encrypted, or of a draft that was saved so. */
	bool was_encrypted;
	/* It comes from a draft that was encrypted only as a precaution. */
	bool was_harmless_draft;
	/* The user has saved a message on this subject with the override. */
	bool user_overrode;
	struct buf secrets; /* see secrets.h */
};

void inspect_message(struct slice message, struct inspection *inspection_r);
void inspection_free(struct inspection *inspection);

/* `notes` are the pairs found for the clues of `message`. The caller frees the secrets. */
void inspect_ancestry(struct slice message, bool encloses_view, struct slice notes,
		      struct ancestry *ancestry_r);

#endif
