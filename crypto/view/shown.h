/* What a view shows of a Cryptographic Payload, and what it leaves out as the scheme's own. */
#ifndef CRYPTO_VIEW_SHOWN_H
#define CRYPTO_VIEW_SHOWN_H

#include "crypto/scheme/header_protection.h"
#include "crypto/view/body.h"

/* Points into the payload's tree. */
struct shown {
	const struct mime_part *root;
	struct header_protection protection;
	enum view_edition edition;
	/* All that the author signed is shown, if only once. */
	bool lossless;
	bool omits_legacy_display;
	/* If lossless: what Legacy Display may repeat. */
	struct legacy_display_fields repeated;
};

/* Finds the protected fields, which name the author. */
void shown_read(const struct mime_part *root, enum view_edition edition, struct slice outer_header,
		bool encrypted, struct shown *shown_r);

/* Finds the body, once it is known whether the author signed it. */
void shown_settle(struct shown *shown, bool is_signed, bool encrypted);

/* Adds what has to be shown, but lies outside the body. */
void shown_fill_frame(const struct shown *shown, struct frame *frame);

struct body_style shown_style(const struct shown *shown, struct keyring *keyring);

void shown_free(struct shown *shown);

#endif
