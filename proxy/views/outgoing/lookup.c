/* The store's part in composing. */
#include "proxy/views/outgoing/lookup.h"

#include "crypto/compose/limits.h"
#include "crypto/compose/note.h"
#include "crypto/compose/text/record.h"
#include "proxy/config/config.h"
#include "proxy/jobs/compose_format.h"
#include "proxy/views/outgoing/records.h"
#include "proxy/views/owner.h"
#include "proxy/views/peers.h"
#include "store/note.h"

/* Appends the value that each of the owner's accounts has under `key`. */
static enum store_result get_values(struct store_user *user, struct slice key, struct buf *out,
				    struct error *error_r)
{
	enum store_result result = STORE_MISSING;

	OWNER_EACH (each, user) {
		enum store_result found =
			store_note_get(each, STORE_NOTE_CONFIDENTIAL, key, out, error_r);

		if (found == STORE_FAILED)
			return found;
		if (found == STORE_FOUND)
			result = found;
	}
	return result;
}

static bool find_notes(struct store_user *user, struct slice clues, struct buf *out,
		       struct error *error_r)
{
	struct unpack in = unpack_start(clues);
	struct buf value = {0};
	bool ok = true;

	while (ok && unpack_more(&in)) {
		struct slice key = unpack_bytes(&in);

		buf_clear(&value);
		enum store_result found = get_values(user, key, &value, error_r);

		ok = found != STORE_FAILED;
		if (found != STORE_FOUND)
			continue;
		pack_bytes(out, key);
		pack_bytes(out, buf_slice(&value));
		if (out->len > COMPOSE_MAX_NOTES_SIZE)
			ok = error_set(error_r, "the message refers to too much encrypted mail; "
						"shorten its References field, or attach less");
	}
	buf_free(&value);
	return ok;
}

static bool add_source(struct store_user *user, const struct match_source *source, struct buf *out,
		       struct error *error_r)
{
	static const enum note_kind kinds[] = {
		[SHARE_TEXT] = NOTE_SAME_TEXT,
		[SHARE_SENTENCE] = NOTE_SAME_SENTENCE,
		[SHARE_WHOLE] = NOTE_SAME_WHOLE,
	};
	struct buf key = {0};
	struct buf value = {0};

	pack_u8(&key, NOTE_DECRYPTED);
	pack_u64(&key, source->name);
	bool ok = get_values(user, buf_slice(&key), &value, error_r) != STORE_FAILED;

	note_pack_digest_key(out, kinds[source->share], source->name);
	pack_bytes(out, buf_slice(&value));
	buf_free(&key);
	buf_free(&value);
	return ok;
}

/* Adds a note for each decrypted message whose text or files the inspected one holds. */
static bool find_sources(struct store_user *user, const struct inspection *inspection,
			 struct slice addresses, struct buf *out, struct error *error_r)
{
	struct buf recipients = {0};
	struct match_result result;

	if (inspection->prints.len == 0)
		return true;
	for (struct unpack in = unpack_start(addresses); unpack_more(&in);)
		record_pack_recipient(&recipients, unpack_bytes(&in));
	struct match *match = match_start(buf_slice(&inspection->prints),
					  buf_slice(&inspection->parents), buf_slice(&recipients));
	bool ok = true;

	OWNER_EACH (each, user)
		ok = ok && records_scan(each, match, error_r);
	match_finish(match, &result);
	for (size_t i = 0; ok && i < result.count; i++)
		ok = add_source(user, &result.sources[i], out, error_r);
	if (result.repeats_released) {
		note_pack_digest_key(out, NOTE_RELEASED, 0);
		pack_bytes(out, SLICE(""));
	}
	buf_free(&recipients);
	return ok;
}

static bool add_recipient(struct store_user *user, struct slice address, struct buf *out,
			  struct error *error_r)
{
	struct compose_recipient recipient = {.address = address};
	struct buf storage[2] = {0};
	struct buf base = {0};
	bool ok =
		peers_lookup(user, address, &storage[0], &recipient.peer, error_r) &&
		(!compose_base_address(address, &base) ||
		 peers_lookup(user, buf_slice(&base), &storage[1], &recipient.base_peer, error_r));

	if (ok)
		compose_format_pack_recipient(&recipient, out);
	buf_free(&storage[0]);
	buf_free(&storage[1]);
	buf_free(&base);
	return ok;
}

bool lookup_recipients(struct store_user *user, struct slice addresses, struct buf *out,
		       struct error *error_r)
{
	struct unpack in = unpack_start(addresses);
	bool ok = true;

	for (size_t i = 0; ok && i < COMPOSE_MAX_RECIPIENTS && unpack_more(&in); i++)
		ok = add_recipient(user, unpack_bytes(&in), out, error_r);
	return ok;
}

struct compose_request lookup_new_request(const struct config_user *user,
					  enum compose_purpose purpose)
{
	return (struct compose_request){.purpose = purpose,
					.settings = user->compose,
					.subject_mark = user->view.subject_mark};
}

bool lookup_request(struct store_user *user, struct compose_request request,
		    const struct inspection *inspection, struct slice recipients, struct buf *out,
		    struct error *error_r)
{
	/* What the override has released is free for those recipients, not for the user's server.
	 */
	struct slice readers = request.purpose == COMPOSE_SEND ? recipients : SLICE("");
	struct buf notes = {0};
	bool ok = find_notes(user, buf_slice(&inspection->clues), &notes, error_r) &&
		  find_sources(user, inspection, readers, &notes, error_r);

	request.encloses_view = inspection->encloses_view;
	request.notes = buf_slice(&notes);
	compose_format_pack_request_head(&request, out);
	buf_free(&notes);
	return ok && lookup_recipients(user, recipients, out, error_r);
}

bool lookup_remember_but_records(struct store_user *user, struct slice notes, struct buf *records,
				 struct error *error_r)
{
	struct unpack in = unpack_start(notes);
	bool changed = true;

	if (notes.len == 0)
		return true;
	bool ok = store_note_begin(user, error_r);

	while (ok && unpack_more(&in)) {
		struct slice key = unpack_bytes(&in);
		struct slice value = unpack_bytes(&in);

		if (in.failed || key.len == 0)
			ok = error_set(error_r, "a worker's notes are malformed");
		else if (key.data[0] != NOTE_PRINTS)
			ok = store_note_change(user, STORE_NOTE_CONFIDENTIAL, key, value, &changed,
					       error_r);
		else if (!record_check(value))
			ok = error_set(error_r, "a worker's records are malformed");
		else if (changed)
			buf_add(records, value);
	}
	return store_note_end(user, ok, error_r);
}

bool lookup_remember(struct store_user *user, struct slice notes, struct error *error_r)
{
	struct buf records = {0};

	if (notes.len == 0)
		return true;
	bool ok = store_note_begin(user, error_r) &&
		  lookup_remember_but_records(user, notes, &records, error_r) &&
		  records_append(user, buf_slice(&records), error_r);

	buf_free(&records);
	return store_note_end(user, ok, error_r);
}
