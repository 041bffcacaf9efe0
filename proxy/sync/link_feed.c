/* A link as a feed's source. */
#include "proxy/sync/link.h"

static struct link *link_of(struct feed_source *source)
{
	return CONTAINER_OF(source, struct link, source);
}

static void on_result(void *context, const struct imap_response *result)
{
	feed_ask_ended(context, result);
}

void link_write_set(const struct link *link, const uint32_t *uids, size_t count, struct buf *out)
{
	struct imap_seqset set = {0};

	for (size_t i = 0; i < count; i++)
		imap_uid_map_add_to(&link->map, uids[i], true, &set);
	imap_seqset_write(&set, out);
	imap_seqset_free(&set);
}

static void ask(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
		const char *items)
{
	struct link *link = link_of(source);
	struct buf text = {0};

	buf_add_str(&text, "UID FETCH ");
	link_write_set(link, uids->items, uids->count, &text);
	buf_printf(&text, " %s", items);
	imap_upstream_send(link->upstream, &text, SLICE(""), on_result, ask);
}

static bool try_another(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
			const char *items)
{
	struct link *link = link_of(source);
	uint32_t uid = feed_choose_control(link->feed, &link->map, uids);
	struct buf text = {0};

	if (uid == 0)
		return false;
	buf_printf(&text, "UID FETCH %u %s", uid, items);
	imap_upstream_try(link->upstream, &text, on_result, ask);
	return true;
}

static bool has(struct feed_source *source, uint32_t uid)
{
	return imap_uid_map_seq(&link_of(source)->map, uid) != 0;
}

static bool is_stalled(struct feed_source *source)
{
	struct link *link = link_of(source);

	return imap_upstream_is_held(link->upstream) && feed_is_yielding(link->feed);
}

static void wake(struct feed_source *source)
{
	link_defer(link_of(source));
}

void link_start_feed(struct link *link, struct mailbox *mailbox, imap_uids *uids,
		     const struct feed_needs *needs)
{
	static const struct feed_source_ops ops = {ask, try_another, has, is_stalled, wake};

	link->source.ops = &ops;
	link->source.connection = link;
	link->feed = feed_new(mailbox, &link->source, uids, needs);
}

void link_stop_feed(struct link *link)
{
	if (link->feed == NULL)
		return;
	imap_upstream_disown(link->upstream);
	feed_free(link->feed);
	link->feed = NULL;
}
