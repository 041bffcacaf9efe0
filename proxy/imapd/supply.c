/* A session as a feed's source. */
#include "proxy/imapd/supply.h"

#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"

static struct supply *supply_of(struct feed_source *source)
{
	return CONTAINER_OF(source, struct supply, source);
}

static void on_result(void *context, const struct imap_response *result)
{
	feed_ask_ended(context, result);
}

static void ask(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
		const char *items)
{
	struct task *task = session_task(supply_of(source)->session);
	struct buf text = {0};

	buf_printf(&text, "%sFETCH ", task_uid_prefix(task));
	selection_write_set(task_selection(task), uids, task->command->parsed.by_uid, &text);
	buf_printf(&text, " %s", items);
	task_send(task, &text, on_result, ask);
}

static bool try_another(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
			const char *items)
{
	struct session *session = supply_of(source)->session;
	const struct selection *selection = session_selection(session);
	uint32_t seq =
		imap_uid_map_seq(&selection->map, feed_choose_control(supply_of(source)->feed,
								      &selection->map, uids));
	struct task *task = session_task(session);
	struct buf text = {0};

	if (seq == 0)
		return false;
	buf_printf(&text, "%sFETCH %u %s", task_uid_prefix(task),
		   task->command->parsed.by_uid ? imap_uid_map_uid(&selection->map, seq) : seq,
		   items);
	imap_upstream_try(session_upstream(session), &text, on_result, ask);
	return true;
}

static bool has(struct feed_source *source, uint32_t uid)
{
	return imap_uid_map_seq(&session_selection(supply_of(source)->session)->map, uid) != 0;
}

static bool is_stalled(struct feed_source *source)
{
	return !session_may_write(supply_of(source)->session, SPEAKER_SERVER);
}

static void wake(struct feed_source *source)
{
	session_defer(supply_of(source)->session);
}

struct supply *supply_new(struct task *task, imap_uids *uids, const struct feed_needs *needs)
{
	static const struct feed_source_ops ops = {ask, try_another, has, is_stalled, wake};
	struct supply *supply = xmalloc(sizeof(*supply));

	*supply = (struct supply){
		.source = {&ops, task->session,
			   session_server_offers(task->session, IMAP_CAP_GMAIL)},
		.session = task->session,
	};
	supply->feed = feed_new(task_selection(task)->mailbox, &supply->source, uids, needs);
	return supply;
}

void supply_free(struct supply *supply)
{
	if (supply == NULL)
		return;
	feed_free(supply->feed);
	free(supply);
}

/* The task's own, and the one that reads ahead. Either may be NULL. */
static void list_supplies(const struct session *session, struct supply *supplies_r[2])
{
	struct task *task = session_task(session);
	struct selection *selection = session_selection(session);

	supplies_r[0] = task_is_running(task) ? task->supply : NULL;
	supplies_r[1] = task_is_running(task) && selection != NULL ? selection->ahead : NULL;
}

struct feed *supply_expect(struct session *session, uint32_t uid, size_t *max_literal_r)
{
	struct supply *supplies[2];

	list_supplies(session, supplies);
	for (size_t i = 0; i < COUNT_OF(supplies); i++) {
		*max_literal_r = supplies[i] != NULL ? feed_expect(supplies[i]->feed, uid) : 0;
		if (*max_literal_r > 0)
			return supplies[i]->feed;
	}
	return NULL;
}

bool supply_is_swamped(const struct session *session)
{
	struct supply *supplies[2];

	list_supplies(session, supplies);
	return (supplies[0] != NULL && feed_is_swamped(supplies[0]->feed)) ||
	       (supplies[1] != NULL && feed_is_swamped(supplies[1]->feed));
}
