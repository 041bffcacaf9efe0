/* What the store's notes say of the encrypted mail that a message derives from. */
#ifndef CRYPTO_COMPOSE_ANCESTRY_H
#define CRYPTO_COMPOSE_ANCESTRY_H

#include "crypto/compose/settings.h"

#define ANCESTRY_STATUS_FIELD "Paperknife-Status"

/* What ties a message to an encrypted one, the least telling first. */
enum ancestry_tie {
	TIE_NONE,
	TIE_STATUS,
	TIE_SENTENCE,
	TIE_SUBJECT,
	TIE_WHOLE,
	TIE_TEXT,
	TIE_REFERENCE,
	TIE_ITSELF,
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
	/* It holds decrypted text that the override has let out to the same recipients. */
	bool repeats_released;
	/* All that makes it confidential is one sentence of many, which may be a stock phrase. */
	bool is_doubtful;
	struct buf secrets; /* see secrets.h */

	/* The strongest tie, and the description and format of the message at its other end. */
	enum ancestry_tie tie;
	struct buf source;
	enum compose_format format;
};

/* `notes` are the pairs found for the inspection of `message`. */
void ancestry_weigh(struct slice message, bool encloses_view, struct slice notes,
		    struct ancestry *ancestry_r);
void ancestry_free(struct ancestry *ancestry);

/* Appends "this message answers or contains encrypted mail (it ...)", which holds no secret. */
void ancestry_explain(const struct ancestry *ancestry, struct buf *out);

/* Whether the value of a status field is that of a decrypted message. */
bool ancestry_status_says_decrypted(struct slice value);

#endif
