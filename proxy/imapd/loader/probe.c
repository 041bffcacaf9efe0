/* Tells ordinary mail from the rest, without downloading it. */
#include "crypto/peers/sightings.h"
#include "crypto/view/detect.h"
#include "imap/structure.h"
#include "proxy/imapd/loader/internal.h"
#include "proxy/views/peers.h"
#include "util/pack.h"

/* Probes start small, so that the first rows come quickly, and double. */
#define FIRST_PROBE 32
#define LARGEST_PROBE 1024
/* So many are in flight, so that the server is not idle while an answer travels. */
#define PROBES_AHEAD 2

#define STRING(number) #number
#define PREFIX_ITEM(size) "BODY.PEEK[" VIEW_PROBE_SECTION "]<0." STRING(size) ">"
/* The whole header, since no field list can say "Paperknife-*". The prefix shows inline OpenPGP. */
#define PROBE_ITEMS                                                                                \
	"(UID RFC822.SIZE BODYSTRUCTURE BODY.PEEK[HEADER] " PREFIX_ITEM(VIEW_PROBE_SIZE) ")"

struct findings {
	struct slice header;
	struct slice prefix;
	struct slice structure;
	uint64_t size;
	bool has_prefix;
	struct buf scratch[2];
};

static void read_findings(struct slice items, struct findings *findings)
{
	struct imap_scan scan = imap_scan_start(items);
	struct imap_item item;

	while (imap_item_next(&scan, &item)) {
		struct imap_scan value = imap_scan_start(item.value);

		if (slice_is(item.label, "BODY[HEADER]"))
			imap_scan_string(&value, &findings->scratch[0], &findings->header);
		else if (slice_starts_with_nocase(item.label,
						  SLICE("BODY[" VIEW_PROBE_SECTION "]")))
			findings->has_prefix =
				imap_scan_nstring(&value, &findings->scratch[1], &findings->prefix);
		else if (slice_is(item.label, "BODYSTRUCTURE"))
			findings->structure = item.value;
		else if (slice_is(item.label, "RFC822.SIZE"))
			slice_to_u64(item.value, UINT32_MAX, &findings->size);
	}
}

/* When in doubt, the message is fetched and looked at. */
static bool is_ordinary(const struct loader *loader, const struct findings *findings)
{
	struct mime_outline outline;
	bool ordinary;

	if (findings->header.len == 0 || !findings->has_prefix)
		return false;
	imap_structure_parse(findings->structure, &outline);
	ordinary = !outline.unsure &&
		   !view_may_differ(&loader_account(loader)->user->view, findings->header, &outline,
				    slice_head(findings->prefix, VIEW_PROBE_SIZE));
	mime_outline_free(&outline);
	return ordinary;
}

void probe_take(struct loader *loader, struct slot *slot, struct slice items, bool overflowed)
{
	struct findings findings = {0};

	read_findings(items, &findings);
	if (findings.size > 0)
		slot->size = (uint32_t)findings.size;
	/* A response with no header may be a flag change, so the slot keeps waiting. */
	if (findings.header.len > 0)
		slot->stage = SLOT_CLASSIFIED;
	if (!overflowed && folder_state(loader->folder, slot->uid) == MESSAGE_UNKNOWN &&
	    is_ordinary(loader, &findings)) {
		folder_set_state(loader->folder, slot->uid, MESSAGE_ORDINARY);
		*ARRAY_PUSH(&loader->ordinary) = slot->uid;
		if (loader->offers.len < LOADER_WINDOW)
			peers_pack_excerpt(findings.header, &loader->offers);
	}
	buf_free(&findings.scratch[0]);
	buf_free(&findings.scratch[1]);
}

/* A failure costs only another probe, one day. */
void probe_flush(struct loader *loader)
{
	struct store *store = store_user_store(session_account(loader->session)->store_user);
	struct error error;

	if (loader->ordinary.count == 0)
		return;
	store_begin(store);
	for (size_t i = 0; i < loader->ordinary.count; i++) {
		struct store_message row = {.uid = loader->ordinary.items[i],
					    .state = MESSAGE_ORDINARY};

		if (folder_state(loader->folder, row.uid) == MESSAGE_ORDINARY)
			store_message_put(loader->folder->mailbox, &row, SLICE(""), &error);
	}
	if (!store_commit(store, &error))
		log_warning("user %s: %s", loader_account(loader)->user->name, error.text);
	loader->ordinary.count = 0;
}

static void on_probed(void *context, const struct imap_response *result)
{
	struct errand errand = loader_errand_done(context);
	struct loader *loader = errand.loader;

	(void)result;
	for (size_t i = errand.start; i < errand.end; i++) {
		if (loader->slots[i].stage == SLOT_PROBING)
			loader->slots[i].stage = SLOT_CLASSIFIED;
	}
	loader->probes--;
	probe_flush(loader);
}

static void send_probe(struct loader *loader)
{
	size_t start = loader->probed;
	size_t wanted = 0;

	loader->probe_size = MAX_OF(loader->probe_size, FIRST_PROBE);
	for (; loader->probed < loader->count && wanted < loader->probe_size; loader->probed++) {
		struct slot *slot = &loader->slots[loader->probed];

		if (folder_state(loader->folder, slot->uid) != MESSAGE_UNKNOWN)
			slot->stage = SLOT_CLASSIFIED;
		else if (!loader_has_message(loader, slot))
			slot->stage = SLOT_GONE;
		else
			slot->stage = SLOT_PROBING;
		wanted += slot->stage == SLOT_PROBING;
	}
	if (wanted == 0)
		return;
	loader->probes++;
	loader->probe_size = MIN_OF(loader->probe_size * 2, LARGEST_PROBE);
	loader_send(loader, start, loader->probed, SLOT_PROBING, PROBE_ITEMS, on_probed);
}

static void on_learned(void *context, struct job_result *result)
{
	struct loader *loader = context;
	struct account *account = loader_account(loader);

	loader->learning = NULL;
	if (result->outcome != JOB_DONE ||
	    !peers_apply(account->store_user, buf_slice(&result->reply), &result->error))
		log_warning("user %s: cannot learn certificates: %s", account->user->name,
			    result->error.text);
	session_run(loader->session);
}

void probe_run(struct loader *loader)
{
	/* Probes are answered before the downloads behind them, so they stay just ahead. */
	while (loader->probes < PROBES_AHEAD && loader->probed < loader->count &&
	       loader->probed <= loader->started + 2 * loader->probe_size)
		send_probe(loader);
	if (loader->offers.len > 0 && loader->learning == NULL) {
		struct job_request request = {
			.kind = JOB_LEARN,
			.args = buf_take(&loader->offers),
			.urgent = true,
			.done = on_learned,
			.context = loader,
		};

		loader->learning = account_submit(loader_account(loader), &request);
	}
}
