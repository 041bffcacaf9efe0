/* Honouring a server's wish for quiet. */
#include "proxy/upstream/pause.h"

#include "proxy/upstream/imap_limits.h"
#include "proxy/upstream/refusal.h"

#include <inttypes.h>
#include <uv.h>

static uint64_t now(void)
{
	return uv_hrtime() / 1000000;
}

static uint64_t guess_length(const struct imap_pause *pause)
{
	if (now() > pause->until + IMAP_UPSTREAM_LONGEST_GUESSED_PAUSE)
		return IMAP_UPSTREAM_FIRST_PAUSE;
	return MIN_OF(MAX_OF(2 * pause->length, IMAP_UPSTREAM_FIRST_PAUSE),
		      IMAP_UPSTREAM_LONGEST_GUESSED_PAUSE);
}

void imap_pause_begin(struct imap_pause *pause, struct slice said)
{
	uint64_t wait = MIN_OF(refusal_wait(said), IMAP_UPSTREAM_LONGEST_PAUSE);

	/* Commands that were already on their way are refused too. */
	if (now() + wait < pause->until)
		return;
	pause->length = wait > 0 ? MAX_OF(wait, IMAP_UPSTREAM_SHORTEST_PAUSE) : guess_length(pause);
	pause->until = now() + pause->length;
	refusal_quote(said, NULL, &pause->reason);
}

bool imap_pause_holds(const struct imap_pause *pause, struct error *cause_r)
{
	uint64_t time = now();

	if (pause == NULL || time >= pause->until)
		return false;
	error_set(cause_r, "The mail server is left alone for %" PRIu64 " s, because %s",
		  (pause->until - time + 999) / 1000, pause->reason.text);
	return true;
}
