/*
 * The open note holds the number of full ones, and the newest records. The full ones are named by
 * their numbers, from 0.
 */
#include "proxy/views/outgoing/records.h"

#include "crypto/compose/note.h"
#include "store/note.h"
#include "util/alloc.h"

#define FULL_SIZE (8 * KIB)
#define COUNT_SIZE sizeof(uint32_t)

static const char open_key = NOTE_PRINTS;

static bool damaged(struct error *error_r)
{
	return error_set(error_r, "the store has lost part of what it knows of encrypted mail; "
				  "restore store.db from a backup");
}

static void make_key(uint32_t number, struct buf *key_r)
{
	buf_set(key_r, slice_make(&open_key, 1));
	pack_u32(key_r, number);
}

/* `note_r` is left with the records alone. */
static bool read_open(struct store_user *user, struct buf *note_r, uint32_t *full_r,
		      struct error *error_r)
{
	enum store_result result = store_note_get(user, STORE_NOTE_CONFIDENTIAL,
						  slice_make(&open_key, 1), note_r, error_r);
	struct unpack in = unpack_start(buf_slice(note_r));

	*full_r = unpack_u32(&in);
	buf_consume(note_r, COUNT_SIZE);
	return result != STORE_FAILED;
}

bool records_append(struct store_user *user, struct slice records, struct error *error_r)
{
	struct buf newest = {0};
	struct buf key = {0};
	struct buf note = {0};
	uint32_t full = 0;

	if (records.len == 0)
		return true;
	bool ok = read_open(user, &newest, &full, error_r);

	buf_add(&newest, records);
	if (ok && newest.len >= FULL_SIZE) {
		make_key(full++, &key);
		ok = store_note_put(user, STORE_NOTE_CONFIDENTIAL, buf_slice(&key),
				    buf_slice(&newest), error_r);
		buf_clear(&newest);
	}
	pack_u32(&note, full);
	buf_add(&note, buf_slice(&newest));
	ok = ok && store_note_put(user, STORE_NOTE_CONFIDENTIAL, slice_make(&open_key, 1),
				  buf_slice(&note), error_r);
	buf_free(&newest);
	buf_free(&key);
	buf_free(&note);
	return ok;
}

bool records_scan(struct store_user *user, struct match *match, struct error *error_r)
{
	struct buf newest = {0};
	struct buf key = {0};
	struct buf note = {0};
	uint32_t full;
	bool ok = read_open(user, &newest, &full, error_r);

	for (uint32_t number = 0; ok && number < full; number++) {
		make_key(number, &key);
		buf_clear(&note);
		enum store_result result = store_note_get(user, STORE_NOTE_CONFIDENTIAL,
							  buf_slice(&key), &note, error_r);

		ok = result != STORE_FAILED &&
		     ((result == STORE_FOUND && match_scan(match, buf_slice(&note))) ||
		      damaged(error_r));
	}
	ok = ok && (match_scan(match, buf_slice(&newest)) || damaged(error_r));
	buf_free(&newest);
	buf_free(&key);
	buf_free(&note);
	return ok;
}
