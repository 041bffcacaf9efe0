/* One message in the course of being composed: what the steps in this folder share. */
#ifndef CRYPTO_COMPOSE_COMPOSITION_H
#define CRYPTO_COMPOSE_COMPOSITION_H

#include "crypto/compose/ancestry.h"
#include "crypto/compose/compose.h"
#include "crypto/scheme/protection.h"

struct composition {
	struct keyring *keyring;
	const struct compose_request *request;
	const struct compose_settings *settings;
	struct slice message;
	struct mime_tree tree;
	enum protection protection;
	struct ancestry ancestry;
	/* The addr-spec of the one author, or empty. */
	struct buf from;
	/* The user asks that this message be sent unencrypted. */
	bool overridden;
	/* Or that it be sent encrypted, or not at all. */
	bool demanded;
	/* The client's fields as they go on, without the empty line. */
	struct buf header;
	struct compose_result *result;
	struct error *error;
};

/* The two ends of compose_message(). They fill `result`; false sets `error`. */
bool compose_send(struct composition *work);
bool compose_save(struct composition *work);

/* Ends the copy that has been appended to the result's bytes. */
void compose_end_copy(struct composition *work, size_t start);

/*
 * Writes the one copy of a message that the client has protected: `header`, and the body as it is.
 * If that is encrypted but its header repeats a secret, the secret is covered.
 */
void compose_pass_on(struct composition *work);

/* Whether the header of such a message repeats a secret. */
bool compose_header_leaks(const struct composition *work);

#endif
