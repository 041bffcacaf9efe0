/* Building the Cryptographic Payload with Header Protection (RFC 9788 5.2.1, steps 1 to 5). */
#ifndef CRYPTO_COMPOSE_PAYLOAD_H
#define CRYPTO_COMPOSE_PAYLOAD_H

#include "crypto/compose/hcp.h"
#include "mime/part.h"

struct payload_request {
	const struct mime_tree *tree;
	/* The fields to protect, in place of the root's header; without the empty line. */
	struct slice header;
	/* NULL if the payload will only be signed. */
	const struct hcp *hcp;
	enum compose_legacy legacy;
	/* It goes to other people, not into the user's own mailbox. */
	bool leaving;
	/* As in entity.h. */
	bool seven_bit;
	bool binary;
};

struct payload {
	struct buf bytes;
	/* The non-structural fields for the outside. */
	struct buf outer;
};

void payload_build(const struct payload_request *request, struct payload *payload_r);
void payload_free(struct payload *payload);

#endif
