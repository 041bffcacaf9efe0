/* Tells ordinary mail from mail that needs rendering, by what a server says of it. For the loop. */
#ifndef CRYPTO_VIEW_DETECT_H
#define CRYPTO_VIEW_DETECT_H

#include "crypto/view/settings.h"
#include "util/slice.h"

struct mime_outline;

/* What view_may_differ() reads of the body: BODY[TEXT]<0.2048>. A banner may be a part of its own.
 */
#define VIEW_PROBE_SECTION "TEXT"
#define VIEW_PROBE_SIZE 2048

/*
 * False if the view of the message is its stored bytes; true if only view_render() can tell.
 * `header` may lack trace fields such as Received, DKIM-Signature and ARC-*. `start` is the start
 * of the body, as it is stored.
 */
bool view_may_differ(const struct view_settings *settings, struct slice header,
		     const struct mime_outline *outline, struct slice start);

/* True if view_may_differ() is, whatever the header and the start. */
bool view_outline_shows_protection(const struct mime_outline *outline);

#endif
