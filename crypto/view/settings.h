/* What a user may choose about views. Plain data: copy it freely. */
#ifndef CRYPTO_VIEW_SETTINGS_H
#define CRYPTO_VIEW_SETTINGS_H

#include "crypto/view/limits.h"

#include <stdbool.h>
#include <stdint.h>

/*
 * The rules by which a view is made. Since a view never changes, a change of the rules that alters
 * one needs a new edition, and the code for the earlier ones stays.
 */
enum view_edition {
	VIEW_EDITION_CURRENT,
	/* Release 0.1.0. See crypto/scheme/first_edition.h. */
	VIEW_EDITION_FIRST,
};

/* All zeroes gives the defaults. */
struct view_settings {
	/* Put a short mark of the status before the Subject, and defuse look-alikes. */
	bool subject_mark;
	/* Show HTML from malleable ciphertext as HTML, not as an inert attachment. */
	bool malleable_html;
	/* The most bytes of a stored message, and of its cleartext; 0 for VIEW_DEFAULT_MAX_SIZE. */
	uint64_t max_size;
	/* No choice of the user's: a pinned verdict brings its own. */
	enum view_edition edition;
};

static inline size_t view_settings_max_size(const struct view_settings *settings)
{
	return settings->max_size != 0 ? (size_t)settings->max_size : VIEW_DEFAULT_MAX_SIZE;
}

#endif
