/* Key records in the store, and the keyring that is made of them. */
#include "proxy/user_keys.h"

#include "store/note.h"
#include "util/pack.h"

static bool refuse_unreadable(struct error *error_r)
{
	return error_set(error_r, "a stored key cannot be read; it may be from a later release of "
				  "paperknife, so upgrade, or restore a backup");
}

static bool pack_note(struct slice key, struct slice value, void *context)
{
	(void)key;
	pack_bytes(context, value);
	return true;
}

static bool unpack_records(struct unpack *in, struct key_records *records, struct error *error_r)
{
	while (unpack_more(in)) {
		if (!key_records_unpack_one(records, unpack_bytes(in)))
			return refuse_unreadable(error_r);
	}
	return unpack_done(in) || refuse_unreadable(error_r);
}

bool user_keys_load(struct store_user *user, struct key_records *records, struct error *error_r)
{
	struct buf packed = {0};
	bool ok = store_note_each(user, STORE_NOTE_KEY, pack_note, &packed, error_r);
	struct unpack in = unpack_start(buf_slice(&packed));

	ok = ok && unpack_records(&in, records, error_r);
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

bool user_keyring_pack(struct store_user *user, const struct keyring_settings *settings,
		       struct buf *out, struct error *error_r)
{
	pack_u8(out, (uint8_t)settings->engine);
	pack_u8(out, settings->gnupg_validity);
	pack_bytes(out, slice_of(settings->gnupg_home));
	return store_note_each(user, STORE_NOTE_KEY, pack_note, out, error_r);
}

struct keyring *user_keyring_unpack(struct slice packed, struct error *error_r)
{
	struct unpack in = unpack_start(packed);
	struct keyring_settings settings = {0};
	struct key_records records = {0};
	struct keyring *keyring = NULL;

	settings.engine = unpack_u8(&in);
	settings.gnupg_validity = unpack_u8(&in) != 0;

	char *home = slice_dup(unpack_bytes(&in));

	settings.gnupg_home = home;
	if (unpack_records(&in, &records, error_r))
		keyring = keyring_open(&settings, &records);
	key_records_free(&records);
	free(home);
	return keyring;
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
