/* What a user may choose about views. Plain data: copy it freely. */
#ifndef CRYPTO_VIEW_SETTINGS_H
#define CRYPTO_VIEW_SETTINGS_H

#include "crypto/view/limits.h"

#include <stdbool.h>
#include <stdint.h>

/* All zeroes gives the defaults. */
struct view_settings {
	/* Put a short mark of the status before the Subject, and defuse look-alikes. */
	bool subject_mark;
	/* Show HTML from malleable ciphertext as HTML, not as an inert attachment. */
	bool malleable_html;
	/* The most bytes of a stored message, and of its cleartext; 0 for VIEW_DEFAULT_MAX_SIZE. */
	uint64_t max_size;
};

static inline size_t view_settings_max_size(const struct view_settings *settings)
{
	return settings->max_size != 0 ? (size_t)settings->max_size : VIEW_DEFAULT_MAX_SIZE;
}

#endif
