/* The timer that runs while a client waits. */
#include "proxy/imapd/keepalive.h"

#include "proxy/imapd/limits.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/session_parts.h"

/* In milliseconds. */
#define TICK 250
/* A client that has finished sending may be reading or gone, and only writing to it tells which. */
#define SILENCE_IF_FINISHED 700

struct keepalive {
	uv_timer_t timer;
	struct session *session;
	uint64_t waiting_since;
};

struct keepalive *keepalive_new(struct session *session)
{
	struct keepalive *keepalive = xcalloc(1, sizeof(*keepalive));

	keepalive->session = session;
	uv_timer_init(session_loop(session), &keepalive->timer);
	keepalive->timer.data = keepalive;
	return keepalive;
}

static void on_closed(uv_handle_t *handle)
{
	free(handle->data);
}

void keepalive_free(struct keepalive *keepalive)
{
	uv_close((uv_handle_t *)&keepalive->timer, on_closed);
}

/* A login runs to its end even for a client that has gone, so that a wrong guess is logged. */
static uint64_t longest_silence(struct session *session)
{
	if (session_state(session) != SESSION_NOT_AUTHENTICATED &&
	    conn_peer_has_finished(session_conn(session)))
		return SILENCE_IF_FINISHED;
	return (uint64_t)SESSION_KEEPALIVE * 1000;
}

static void on_tick(uv_timer_t *timer)
{
	struct keepalive *keepalive = timer->data;
	struct session *session = keepalive->session;
	uint64_t since = MAX_OF(keepalive->waiting_since, conn_last_sent(session_conn(session)));

	if (uv_now(timer->loop) - since >= longest_silence(session) &&
	    session_may_write(session, SPEAKER_ANYONE))
		reply_line(session, "* OK Still working");
}

void keepalive_set_waiting(struct keepalive *keepalive, bool waiting)
{
	if (!waiting) {
		uv_timer_stop(&keepalive->timer);
	} else if (!uv_is_active((uv_handle_t *)&keepalive->timer)) {
		keepalive->waiting_since = uv_now(keepalive->timer.loop);
		uv_timer_start(&keepalive->timer, on_tick, TICK, TICK);
	}
}
