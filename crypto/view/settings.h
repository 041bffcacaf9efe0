/* What a user may choose about views. Plain data: copy it freely. */
#ifndef CRYPTO_VIEW_SETTINGS_H
#define CRYPTO_VIEW_SETTINGS_H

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

#endif
