/* Key records in the store, and the keyring that is made of them. */
#include "proxy/views/user_keys.h"

#include "proxy/jobs/keys_format.h"
#include "proxy/views/owner.h"
#include "store/note.h"
#include "util/pack.h"

static bool pack_note(struct slice key, struct slice value, void *context)
{
	(void)key;
	pack_bytes(context, value);
	return true;
}

/* One account's copy of an OpenPGP key may have the secret, and another's the revocation. */
static void merge(struct key_records *records, struct key_record *record)
{
	struct key_record *known = key_records_find(records, record->kind, buf_slice(&record->id));

	if (known == NULL) {
		key_records_put(records, record);
	} else if (record->kind == KEY_OPENPGP &&
		   !slice_equal(buf_slice(&known->data), buf_slice(&record->data))) {
		known->secret |= record->secret;
		for (struct slice rest = buf_slice(&record->names), name;
		     slice_next_token(&rest, '\n', &name);) {
			if (!key_record_has_name(known, name))
				key_record_add_name(known, name);
		}
		buf_add(&known->data, buf_slice(&record->data));
	}
}

static bool load_own(struct store_user *user, struct key_records *records, struct error *error_r)
{
	struct buf packed = {0};
	bool ok = store_note_each(user, STORE_NOTE_KEY, pack_note, &packed, error_r) &&
		  keys_format_unpack_records(buf_slice(&packed), records, error_r);

	buf_free(&packed);
	return ok;
}

bool user_keys_load(struct store_user *user, struct key_records *records, struct error *error_r)
{
	bool ok = load_own(user, records, error_r);

	OWNER_EACH (other, store_user_next(user)) {
		struct key_records theirs = {0};

		ok = ok && load_own(other, &theirs, error_r);
		for (size_t i = 0; i < theirs.list.count; i++)
			merge(records, &theirs.list.items[i]);
		key_records_free(&theirs);
	}
	return ok;
}

bool user_keys_pack(struct store_user *user, struct buf *out, struct error *error_r)
{
	struct key_records records = {0};
	struct buf packed = {0};

	if (store_user_next(user) == NULL)
		return store_note_each(user, STORE_NOTE_KEY, pack_note, out, error_r);
	bool ok = user_keys_load(user, &records, error_r);

	for (size_t i = 0; i < records.list.count; i++) {
		buf_clear(&packed);
		key_record_pack(&packed, &records.list.items[i]);
		pack_bytes(out, buf_slice(&packed));
	}
	key_records_free(&records);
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
	bool ok = true;

	OWNER_EACH (each, user)
		ok = ok && store_note_delete(each, STORE_NOTE_KEY, buf_slice(&key), error_r);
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
