/* Peers as notes in the store, one for each normalized address. */
#include "proxy/views/peers.h"

#include "mime/address.h"
#include "store/note.h"

static bool damaged(struct error *error_r)
{
	return error_set(error_r, "a learned certificate is stored in a form that this release "
				  "cannot read; remove it with `paperknife keys remove ADDRESS`");
}

static bool load(struct store_user *user, struct slice key, struct buf *storage,
		 struct peer *peer_r, struct error *error_r)
{
	enum store_result result;

	*peer_r = (struct peer){0};
	buf_clear(storage);
	result = store_note_get(user, STORE_NOTE_PEER, key, storage, error_r);
	if (result != STORE_FOUND)
		return result == STORE_MISSING;
	return peer_unpack(buf_slice(storage), peer_r) || damaged(error_r);
}

static bool apply(struct store_user *user, const struct peer_sighting *sighting,
		  struct error *error_r)
{
	struct buf stored = {0};
	struct buf updated = {0};
	struct peer peer;
	bool ok = load(user, sighting->address, &stored, &peer, error_r);
	/* Senders who have never shown a certificate would only fill the store. */
	bool of_interest = stored.len > 0 || sighting->certificate.data.len > 0;

	peer.address = sighting->address;
	if (ok && of_interest && peer_update(&peer, sighting)) {
		peer_pack(&updated, &peer);
		ok = store_note_put(user, STORE_NOTE_PEER, peer.address, buf_slice(&updated),
				    error_r);
	}
	buf_free(&stored);
	buf_free(&updated);
	return ok;
}

bool peers_apply(struct store_user *user, struct slice sightings, struct error *error_r)
{
	struct peer_sighting sighting;

	while (peer_sighting_unpack(&sightings, &sighting)) {
		if (!apply(user, &sighting, error_r))
			return false;
	}
	return sightings.len == 0 ||
	       error_set(error_r, "a worker reported a malformed certificate");
}

bool peers_lookup(struct store_user *user, struct slice address, struct buf *storage,
		  struct peer *peer_r, struct error *error_r)
{
	struct buf key = {0};
	bool ok = true;

	*peer_r = (struct peer){0};
	if (mime_addr_spec_normalize(&key, address))
		ok = load(user, buf_slice(&key), storage, peer_r, error_r);
	buf_free(&key);
	return ok;
}

struct walk {
	peers_each_fn *callback;
	void *context;
	bool damaged;
};

static bool visit(struct slice key, struct slice value, void *context)
{
	struct walk *walk = context;
	struct peer peer;

	if (peer_unpack(value, &peer) && slice_equal(key, peer.address))
		walk->callback(walk->context, &peer);
	else
		walk->damaged = true;
	return true;
}

bool peers_each(struct store_user *user, peers_each_fn *callback, void *context,
		struct error *error_r)
{
	struct walk walk = {callback, context, false};

	return store_note_each(user, STORE_NOTE_PEER, visit, &walk, error_r) &&
	       (!walk.damaged || damaged(error_r));
}

bool peers_forget(struct store_user *user, struct slice address, struct error *error_r)
{
	struct buf key = {0};
	bool ok = !mime_addr_spec_normalize(&key, address) ||
		  store_note_delete(user, STORE_NOTE_PEER, buf_slice(&key), error_r);

	buf_free(&key);
	return ok;
}
