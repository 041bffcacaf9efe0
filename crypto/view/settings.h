/* What a user may choose about views. Plain data: copy it freely. */
#ifndef CRYPTO_VIEW_SETTINGS_H
#define CRYPTO_VIEW_SETTINGS_H

#include "crypto/view/limits.h"
#include "util/pack.h"

/*
 * The rules by which a view is made. Since a view never changes, a change of the rules that alters
 * one needs a new edition, and the code for the earlier ones stays.
 */
enum view_edition {
	VIEW_EDITION_CURRENT,
	/* Release 0.1.0. See crypto/scheme/first_edition.h. */
	VIEW_EDITION_FIRST,
};

/* What becomes of a message's own ciphertext when something unprotected was added to it. */
enum view_partly_encrypted {
	/* Its cleartext is the body, and the additions are attached. */
	VIEW_PARTLY_OPEN,
	/* The message stays as it is, and the cleartext is an inert attachment. */
	VIEW_PARTLY_INERT,
};

/* All zeroes gives the defaults. */
struct view_settings {
	/* Put a short mark of the status before the Subject, and defuse look-alikes. */
	bool subject_mark;
	/* Show HTML from malleable ciphertext as HTML, not as an inert attachment. */
	bool malleable_html;
	enum view_partly_encrypted partly_encrypted;
	/* The most bytes of a stored message, and of its cleartext; 0 for VIEW_DEFAULT_MAX_SIZE. */
	uint64_t max_size;
	/* No choice of the user's: a pinned verdict brings its own. */
	enum view_edition edition;
};

static inline size_t view_settings_max_size(const struct view_settings *settings)
{
	return settings->max_size != 0 ? (size_t)settings->max_size : VIEW_DEFAULT_MAX_SIZE;
}

/* For the way to a worker. The form may change with any release, so do not store it. */
void view_settings_pack(struct buf *out, const struct view_settings *settings);
void view_settings_unpack(struct unpack *in, struct view_settings *settings_r);

#endif
