/*
 * What someone wrote in a text, less what their client or their firm adds to every message:
 * signatures, legal notices, "On Monday Alice wrote:" and the header of a forwarded message.
 */
#ifndef CRYPTO_COMPOSE_TEXT_PASSAGES_H
#define CRYPTO_COMPOSE_TEXT_PASSAGES_H

#include "crypto/compose/text/words.h"

struct passage {
	struct words words; /* marked by the vocabulary */
	bool quoted;	    /* from an earlier message */
	bool adjoins;	    /* no word lies between it and the one before */
};

/* Visits each paragraph of a plain text. The passage lasts for the call. */
void passages_each(struct slice text, void (*visit)(void *context, const struct passage *passage),
		   void *context);

/* Whether a line reads "Label: value", in any script. Quote marks before it are passed over. */
bool passages_split_label(struct slice line, struct slice *label_r, struct slice *value_r);

#endif
