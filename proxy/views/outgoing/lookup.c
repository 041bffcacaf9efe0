/* The store's part in composing. */
#include "proxy/views/outgoing/lookup.h"

#include "crypto/compose/limits.h"
#include "proxy/config/config.h"
#include "proxy/jobs/compose_format.h"
#include "proxy/views/peers.h"
#include "store/note.h"

static bool find_notes(struct store_user *user, struct slice clues, struct buf *out,
		       struct error *error_r)
{
	struct unpack in = unpack_start(clues);
	struct buf value = {0};
	bool ok = true;

	while (ok && unpack_more(&in)) {
		struct slice key = unpack_bytes(&in);

		buf_clear(&value);
		enum store_result found =
			store_note_get(user, STORE_NOTE_CONFIDENTIAL, key, &value, error_r);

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

static bool add_recipients(struct store_user *user, struct slice addresses, struct buf *out,
			   struct error *error_r)
{
	struct unpack in = unpack_start(addresses);
	struct buf storage = {0};
	bool ok = true;

	for (size_t i = 0; ok && i < COMPOSE_MAX_RECIPIENTS && unpack_more(&in); i++) {
		struct compose_recipient recipient = {.address = unpack_bytes(&in)};
		struct peer peer;

		ok = peers_lookup(user, recipient.address, &storage, &peer, error_r);
		if (!ok)
			break;
		recipient.openpgp = peer_openpgp_certificate(&peer);
		recipient.smime = peer.certificates[PEER_SMIME].data;
		recipient.stale = peer_openpgp_is_stale(&peer);
		compose_format_pack_recipient(&recipient, out);
	}
	buf_free(&storage);
	return ok;
}

bool lookup_request(struct store_user *user, const struct config_user *settings,
		    enum compose_purpose purpose, const struct inspection *inspection,
		    struct slice recipients, struct buf *out, struct error *error_r)
{
	struct buf notes = {0};
	bool ok = find_notes(user, buf_slice(&inspection->clues), &notes, error_r);
	const struct compose_request request = {
		.purpose = purpose,
		.settings = settings->compose,
		.subject_mark = settings->view.subject_mark,
		.encloses_view = inspection->encloses_view,
		.notes = buf_slice(&notes),
	};

	compose_format_pack_request_head(&request, out);
	buf_free(&notes);
	return ok && add_recipients(user, recipients, out, error_r);
}

bool lookup_remember(struct store_user *user, struct slice notes, struct error *error_r)
{
	struct unpack in = unpack_start(notes);

	while (unpack_more(&in)) {
		struct slice key = unpack_bytes(&in);
		struct slice value = unpack_bytes(&in);

		if (in.failed)
			return error_set(error_r, "a worker's notes are malformed");
		if (!store_note_put(user, STORE_NOTE_CONFIDENTIAL, key, value, error_r))
			return false;
	}
	return true;
}
