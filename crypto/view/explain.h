/* Affordances for debugging (RFC 9788 4.9): why a view is as it is, and what was inside. */
#ifndef CRYPTO_VIEW_EXPLAIN_H
#define CRYPTO_VIEW_EXPLAIN_H

#include "crypto/view/view.h"

/*
 * Appends, as lines for a terminal: the status; the layers and parts as a tree, with why each
 * signature does or does not count; and each field's protection state. False is a passing failure.
 */
bool view_explain(struct keyring *keyring, const struct view_settings *settings,
		  struct slice message, struct buf *out, struct error *error_r);

/* Appends the Cryptographic Payload as it was sent. Also fails, saying why, if there is none. */
bool view_payload(struct keyring *keyring, const struct view_settings *settings,
		  struct slice message, struct buf *out, struct error *error_r);

#endif
