/*
 * The verdict: everything besides the stored bytes that a view depends on. Rendering writes it, or,
 * when it is pinned, follows it in place of keys, clock and settings.
 */
#ifndef CRYPTO_VIEW_VERDICT_H
#define CRYPTO_VIEW_VERDICT_H

#include "crypto/view/view.h"
#include "util/alloc.h"

struct verdict_decryption {
	enum view_reason reason; /* VIEW_REASON_NONE if it succeeded */
	struct buf session_key;
};

struct verdict {
	struct view_settings settings;
	/* Not VIEW_REASON_NONE if the message was set aside unread. */
	enum view_reason set_aside;
	/* In the order in which they were tried. */
	ARRAY(struct verdict_decryption) decryptions;
	/* The author, if a signature of theirs is valid. */
	struct buf signer;
	enum view_format signer_format;
	/* No unobtrusive signature counts, so what looked like an envelope is none. */
	bool bare;
	/* Which of the Signed fields that signature is in, where there is no envelope. */
	uint8_t signed_field;
	/* Nothing inside malleable ciphertext shows that the payload is as it was sent. */
	bool malleable;
	/* It has both clear content and ciphertext of its own, so partly_encrypted bears on it. */
	bool partly;
	/* For keyring_has_wanted(). */
	struct buf wanted;
	/* With VIEW_REASON_WITHHELD: what the server has told of the header. */
	struct buf header;
};

void verdict_pack(const struct verdict *verdict, struct buf *out);

/* False if it is damaged or from a later release. Free `verdict_r` either way. */
bool verdict_unpack(struct slice packed, struct verdict *verdict_r);

/* Whether an import could open more of the message, or make a signature count. */
bool verdict_is_improvable(const struct verdict *verdict);
void verdict_free(struct verdict *verdict);

#endif
