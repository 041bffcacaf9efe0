/* Key records in the store, and the keyring that is made of them. */
#include "proxy/views/user_keys.h"

#include "proxy/jobs/keys_format.h"
#include "store/note.h"
#include "util/pack.h"

static bool pack_note(struct slice key, struct slice value, void *context)
{
	(void)key;
	pack_bytes(context, value);
	return true;
}

bool user_keys_pack(struct store_user *user, struct buf *out, struct error *error_r)
{
	return store_note_each(user, STORE_NOTE_KEY, pack_note, out, error_r);
}

bool user_keys_load(struct store_user *user, struct key_records *records, struct error *error_r)
{
	struct buf packed = {0};
	bool ok = user_keys_pack(user, &packed, error_r) &&
		  keys_format_unpack_records(buf_slice(&packed), records, error_r);

	buf_free(&packed);
	return ok;
}

static struct buf note_key(const struct key_record *record)
{
	struct buf key = {0};

	pack_u8(&key, (uint8_t)record->kind);
	buf_add(&key, buf_slice(&record->id));
	return key;
}

bool user_keys_save(struct store_user *user, const struct key_record *record, struct error *error_r)
{
	struct buf key = note_key(record), value = {0};

	key_record_pack(&value, record);

	bool ok = store_note_put(user, STORE_NOTE_KEY, buf_slice(&key), buf_slice(&value), error_r);

	buf_free(&key);
	buf_free(&value);
	return ok;
}

bool user_keys_delete(struct store_user *user, const struct key_record *record,
		      struct error *error_r)
{
	struct buf key = note_key(record);
	bool ok = store_note_delete(user, STORE_NOTE_KEY, buf_slice(&key), error_r);

	buf_free(&key);
	return ok;
}

struct keyring *user_keyring_open(struct store_user *user, const struct keyring_settings *settings,
				  struct error *error_r)
{
	struct key_records records = {0};
	struct keyring *keyring = NULL;

	if (user_keys_load(user, &records, error_r))
		keyring = keyring_open(settings, &records);
	key_records_free(&records);
	return keyring;
}
