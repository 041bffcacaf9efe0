/* Holding one view in memory for a while. */
#include "proxy/imapd/held_view.h"

#include "proxy/imapd/limits.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/task.h"

struct held_view {
	uv_timer_t expiry;
	struct session *session;
	uint32_t uid;
	struct buf bytes;
};

static void on_closed(uv_handle_t *handle)
{
	free(CONTAINER_OF((uv_timer_t *)handle, struct held_view, expiry));
}

void held_view_drop(struct selection *selection)
{
	struct held_view *held = selection->held_view;

	if (held == NULL)
		return;
	selection->held_view = NULL;
	buf_free(&held->bytes);
	uv_close((uv_handle_t *)&held->expiry, on_closed);
}

static void on_expiry(uv_timer_t *timer)
{
	struct session *session = CONTAINER_OF(timer, struct held_view, expiry)->session;

	if (session_task(session) == NULL || session_task(session)->loader == NULL)
		held_view_drop(session_selection(session));
}

void held_view_keep(struct session *session, uint32_t uid, struct buf *bytes)
{
	const uint64_t timeout = (uint64_t)SESSION_HELD_VIEW_TIMEOUT * 1000;
	struct held_view *held = xmalloc(sizeof(*held));

	held_view_drop(session_selection(session));
	*held = (struct held_view){.session = session, .uid = uid, .bytes = buf_take(bytes)};
	uv_timer_init(session_loop(session), &held->expiry);
	uv_timer_start(&held->expiry, on_expiry, timeout, timeout);
	session_selection(session)->held_view = held;
}

const struct buf *held_view_find(struct session *session, uint32_t uid)
{
	struct held_view *held = session_selection(session)->held_view;

	if (held == NULL || held->uid != uid)
		return NULL;
	uv_timer_again(&held->expiry);
	return &held->bytes;
}
