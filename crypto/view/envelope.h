/* Opening a Cryptographic Envelope (RFC 9787 4.2), layer by layer, down to its payload. */
#ifndef CRYPTO_VIEW_ENVELOPE_H
#define CRYPTO_VIEW_ENVELOPE_H

#include "crypto/engine/operation.h"
#include "crypto/scheme/layer.h"
#include "crypto/view/verdict.h"

/* What all the envelopes of one message are opened with. */
struct opener {
	struct keyring *keyring;
	struct verdict verdict;
	/* The verdict is followed, not written, and no signature is verified. */
	bool pinned;
	size_t decryption_count;
	/* Unless NULL, it holds the stored message and is freed before a large decryption. */
	struct buf *spendable;
};

struct opened_layer {
	enum layer_kind kind;
	/* Nothing in its encryption shows tampering. */
	bool malleable;
	/* Empty in an errant envelope and under a pinned verdict. */
	struct verification verification;
};

struct envelope {
	/* From the outside in. None if it proved to be no layer. */
	ARRAY(struct opened_layer) layers;
	/* Of the outermost layer that encrypts, or VIEW_FORMAT_NONE. */
	enum view_format encryption;
	/* Why the last layer did not open. If it is set there is no payload. */
	enum view_reason reason;
	/* With VIEW_REASON_NO_KEY, from engine/recipients.h. */
	struct buf missing_keys;
	/* The Cryptographic Payload, in the caller's tree or else in the one below. */
	const struct mime_part *payload;
	struct buf unwrapped;
	struct mime_tree tree;
};

/*
 * Opens a message's own envelope, from `layer` inwards. `header` is the stored one. False is a
 * passing failure. Free `envelope_r` either way.
 */
bool envelope_open(struct opener *opener, const struct layer *layer, struct slice header,
		   struct envelope *envelope_r, struct error *error_r);

/*
 * The same for an errant one, whose signatures are not verified. The payload of a LAYER_PGP_FILE is
 * an attachment as side_file_write() makes it, to which `inert` is passed.
 */
bool envelope_open_errant(struct opener *opener, const struct layer *layer, bool inert,
			  struct envelope *envelope_r, struct error *error_r);

/* Whether someone without the key could have altered the payload unnoticed. */
bool envelope_is_malleable(const struct envelope *envelope);

/* Leaves zeroes. */
void envelope_free(struct envelope *envelope);

/* Gives content that came out of a layer with no MIME header one, so that all of it is body. */
void envelope_ensure_header(struct buf *content);

#endif
