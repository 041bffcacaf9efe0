/* Finds the stand-ins whose wait may be over. It needs no server, and prompts nobody. */
#include "proxy/views/replace/internal.h"
#include "store/view.h"
#include "util/pack.h"

struct awaiting {
	uint32_t uid;
	struct buf verdict;
};

typedef ARRAY(struct awaiting) awaiting_list;

static int compare_uid(const void *uid, const void *row)
{
	uint32_t a = *(const uint32_t *)uid;
	uint32_t b = ((const struct store_replacement *)row)->uid;

	return (a > b) - (a < b);
}

static bool is_recorded(const struct store_replacements *recorded, uint32_t uid)
{
	return recorded->rows.count > 0 &&
	       bsearch(&uid, recorded->rows.items, recorded->rows.count,
		       sizeof(struct store_replacement), compare_uid) != NULL;
}

static int compare_verdicts(const void *first, const void *second)
{
	const struct buf *a = &((const struct awaiting *)first)->verdict;
	const struct buf *b = &((const struct awaiting *)second)->verdict;

	return a->len != b->len ? (a->len > b->len) - (a->len < b->len)
				: memcmp(a->data, b->data, a->len);
}

static void examine(struct replace_run *run, const struct mailbox_entry *entry, awaiting_list *keys)
{
	const struct mailbox_replacing *replacing = &run->mailbox->replacing;
	uint64_t now = replace_now(run->mailbox);
	enum view_reason awaited = VIEW_REASON_NONE;
	struct buf storage = {0};
	struct store_view view;
	struct error ignored;

	if (store_view_get(run_account(run)->store_user, entry->view, &storage, &view, &ignored) ==
	    STORE_FOUND)
		awaited = view_verdict_awaits(view.verdict);
	if (awaited == VIEW_REASON_WITHHELD && now >= replacing->withheld_until)
		ARRAY_PUSH(&run->candidates)->row.uid = entry->uid;
	else if ((awaited == VIEW_REASON_NO_KEY || awaited == VIEW_REASON_LOCKED) &&
		 now >= replacing->keyless_until)
		*ARRAY_PUSH(keys) = (struct awaiting){entry->uid, buf_take(&storage)};
	buf_free(&storage);
}

/* Keeps those whose key the worker has found. */
static void sift(struct replace_run *run)
{
	size_t kept = 0;

	for (size_t i = 0; i < run->candidates.count; i++) {
		struct candidate candidate = run->candidates.items[i];

		if (candidate.key == 0 ||
		    (candidate.key <= run->answer.len && run->answer.data[candidate.key - 1] != 0))
			run->candidates.items[kept++] = candidate;
	}
	run->candidates.count = kept;
	run_continue(run, run_plan);
}

/* Most stand-ins await the same few keys, and so have the same few verdicts. */
static void ask_worker(struct replace_run *run, awaiting_list *keys)
{
	struct buf verdicts = {0};
	size_t distinct = 0;

	qsort(keys->items, keys->count, sizeof(struct awaiting), compare_verdicts);
	for (size_t i = 0; i < keys->count; i++) {
		if (i == 0 || compare_verdicts(&keys->items[i - 1], &keys->items[i]) != 0) {
			pack_bytes(&verdicts, buf_slice(&keys->items[i].verdict));
			distinct++;
		}
		*ARRAY_PUSH(&run->candidates) =
			(struct candidate){.row.uid = keys->items[i].uid, .key = distinct};
	}
	run_submit(run, JOB_AWAIT, &verdicts, &(struct buf){0}, sift);
}

void survey_start(struct replace_run *run, const struct store_replacements *recorded)
{
	struct mailbox *mailbox = run->mailbox;
	awaiting_list keys = {0};

	mailbox->replacing.surveyed_at = replace_now(mailbox);
	for (size_t i = 0; i < mailbox->capacity; i++) {
		const struct mailbox_entry *entry = &mailbox->entries[i];

		if (message_status(entry->state) == VIEW_UNDECRYPTABLE &&
		    !is_recorded(recorded, entry->uid))
			examine(run, entry, &keys);
	}
	if (keys.count > 0)
		ask_worker(run, &keys);
	else
		run_continue(run, run_plan);
	for (size_t i = 0; i < keys.count; i++)
		buf_free(&keys.items[i].verdict);
	ARRAY_FREE(&keys);
}
