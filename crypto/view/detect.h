/* Tells ordinary mail from mail that needs rendering, by what a server says of it. For the loop. */
#ifndef CRYPTO_VIEW_DETECT_H
#define CRYPTO_VIEW_DETECT_H

#include "crypto/view/settings.h"
#include "util/slice.h"

struct mime_outline;

/* How much of BODY[1] view_may_differ() reads. */
#define VIEW_PROBE_SIZE 256

/*
 * False if the view of the message is its stored bytes; true if only view_render() can tell.
 * `header` may lack trace fields such as Received, DKIM-Signature and ARC-*. `first_part` is the
 * start of BODY[1], still in its transfer encoding.
 */
bool view_may_differ(const struct view_settings *settings, struct slice header,
		     const struct mime_outline *outline, struct slice first_part);

#endif
