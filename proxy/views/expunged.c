/* Holding the originals of expunged mail until a client has had time to upload their views. */
#include "proxy/views/expunged.h"

#include "crypto/compose/fingerprint.h"
#include "proxy/jobs/state.h"
#include "store/blob.h"
#include "store/message.h"

#include <time.h>

struct original {
	uint8_t fingerprint[VIEW_FINGERPRINT_SIZE];
	struct buf bytes;
	time_t expiry;
	struct list link;
};

struct keeping {
	struct expunged *expunged;
	struct store_mailbox *mailbox;
	size_t allowance; /* so that a great expunge does not stall the loop */
};

void expunged_init(struct expunged *expunged)
{
	list_init(&expunged->originals);
	expunged->bytes = 0;
}

static void free_original(struct original *original)
{
	buf_free(&original->bytes);
	free(original);
}

/* Drops the oldest until at most `bytes` are held, and none that expires by `now`. */
static void trim(struct expunged *expunged, size_t bytes, time_t now)
{
	LIST_EACH (link, &expunged->originals) {
		struct original *original = CONTAINER_OF(link, struct original, link);

		if (expunged->bytes <= bytes && original->expiry > now)
			break;
		expunged->bytes -= original->bytes.len;
		list_remove(link);
		free_original(original);
	}
}

void expunged_free(struct expunged *expunged)
{
	trim(expunged, 0, 0);
}

void expunged_expire(struct expunged *expunged)
{
	trim(expunged, EXPUNGED_MAX_BYTES, time(NULL));
}

static bool load(const struct keeping *keeping, uint32_t uid, enum store_blob_kind kind,
		 struct buf *out)
{
	struct error ignored;
	size_t size;

	return store_blob_size(keeping->mailbox, uid, kind, &size, &ignored) == STORE_FOUND &&
	       size > 0 && size <= keeping->allowance &&
	       store_blob_get(keeping->mailbox, uid, kind, 0, size, out, &ignored) == STORE_FOUND;
}

/* The store has only a keyed hash of the fingerprint, so it is taken from the view again. */
static bool load_fingerprint(const struct keeping *keeping, uint32_t uid, struct original *original)
{
	struct buf view = {0};
	bool loaded = load(keeping, uid, STORE_BLOB_VIEW, &view);

	if (loaded)
		view_fingerprint(buf_slice(&view), original->fingerprint);
	buf_free(&view);
	return loaded;
}

static bool keep_one(const struct store_message *message, void *context)
{
	struct keeping *keeping = context;
	struct original *original;

	if (!message_is_rendered(message->state))
		return true;
	original = xcalloc(1, sizeof(*original));
	if (!load(keeping, message->uid, STORE_BLOB_ORIGINAL, &original->bytes) ||
	    !load_fingerprint(keeping, message->uid, original)) {
		free_original(original);
		return true;
	}
	original->expiry = time(NULL) + EXPUNGED_SECONDS;
	keeping->allowance -= original->bytes.len;
	keeping->expunged->bytes += original->bytes.len;
	list_append(&keeping->expunged->originals, &original->link);
	expunged_expire(keeping->expunged);
	return true;
}

void expunged_keep(struct expunged *expunged, struct store_mailbox *mailbox,
		   const struct imap_seqset *uids)
{
	struct keeping keeping = {expunged, mailbox, EXPUNGED_MAX_BYTES};
	struct error ignored;

	for (size_t i = 0; i < uids->ranges.count; i++) {
		store_message_each(mailbox, uids->ranges.items[i].first, uids->ranges.items[i].last,
				   0, keep_one, &keeping, &ignored);
	}
}

bool expunged_find(const struct expunged *expunged, struct slice fingerprint, struct buf *out)
{
	LIST_EACH (link, &expunged->originals) {
		const struct original *original = CONTAINER_OF(link, struct original, link);

		if (slice_equal(fingerprint,
				slice_make(original->fingerprint, VIEW_FINGERPRINT_SIZE))) {
			buf_add(out, buf_slice(&original->bytes));
			return true;
		}
	}
	return false;
}
