/* Holding the originals of expunged mail until a client has had time to upload their views. */
#include "proxy/views/expunged.h"

#include "crypto/compose/fingerprint.h"
#include "proxy/jobs/summary.h"
#include "store/blob.h"
#include "store/place.h"
#include "store/summary.h"

#include <time.h>

struct original {
	uint8_t fingerprint[VIEW_FINGERPRINT_SIZE];
	struct buf bytes;
	time_t expiry;
	struct list link;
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

static bool read_fingerprint(struct store_user *user, int64_t view, struct original *original)
{
	struct summary_structure structure;
	struct buf column = {0};
	struct error ignored;
	bool read = store_column_get(user, view, STORE_STRUCTURE, &column, &ignored) &&
		    summary_structure_read(buf_slice(&column), &structure) &&
		    structure.fingerprint.len == VIEW_FINGERPRINT_SIZE;

	if (read)
		memcpy(original->fingerprint, structure.fingerprint.data, VIEW_FINGERPRINT_SIZE);
	buf_free(&column);
	return read;
}

void expunged_read(struct expunged *expunged, struct store_user *user, int64_t view)
{
	struct original *original;
	struct error ignored;
	size_t size;

	if (store_place_find_view(user, view, &ignored) != STORE_MISSING ||
	    store_blob_size(user, view, STORE_BLOB_ORIGINAL, &size, &ignored) != STORE_FOUND ||
	    size > EXPUNGED_MAX_BYTES - expunged->bytes)
		return;
	original = xcalloc(1, sizeof(*original));
	if (!read_fingerprint(user, view, original) ||
	    store_blob_get(user, view, STORE_BLOB_ORIGINAL, 0, size, &original->bytes, &ignored) !=
		    STORE_FOUND) {
		free_original(original);
		return;
	}
	original->expiry = time(NULL) + EXPUNGED_SECONDS;
	expunged->bytes += original->bytes.len;
	list_append(&expunged->originals, &original->link);
}

void expunged_adopt(struct expunged *expunged, struct expunged *newer)
{
	LIST_EACH (link, &newer->originals) {
		list_remove(link);
		list_append(&expunged->originals, link);
	}
	expunged->bytes += newer->bytes;
	newer->bytes = 0;
	expunged_expire(expunged);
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
