/* Each choice is a note: the setting's name and its value, in the configuration's own words. */
#include "proxy/care/preferences.h"

#include "store/note.h"
#include "util/pack.h"

static char *note_key(enum config_preference preference)
{
	return xasprintf("preference %s", config_preference_name(preference));
}

bool preferences_load(struct config *config, const struct config_user *user,
		      struct store_user *store_user, struct error *error_r)
{
	enum store_result result = STORE_MISSING;
	struct buf value = {0};

	for (size_t i = 0; result != STORE_FAILED && i < CONFIG_PREFERENCE_COUNT; i++) {
		char *key = note_key(i);

		buf_clear(&value);
		result = store_note_get(store_user, STORE_NOTE_WEB, slice_of(key), &value, error_r);
		if (result == STORE_FOUND)
			config_preference_set(config, user, i, buf_slice(&value));
		free(key);
	}
	buf_free(&value);
	return result != STORE_FAILED;
}

static bool load_if_known(struct config *config, const struct config_user *user,
			  struct store *store, struct error *error_r)
{
	enum store_result known = store_user_is_known(store, user->name, error_r);
	struct store_user *store_user;
	bool loaded;

	if (known != STORE_FOUND)
		return known == STORE_MISSING;
	store_user = store_user_open(store, user->name, error_r);
	loaded = store_user != NULL && preferences_load(config, user, store_user, error_r);
	store_user_close(store_user);
	return loaded;
}

void preferences_load_all(struct config *config, struct store *store)
{
	for (size_t i = 0; i < config->users.count; i++) {
		const struct config_user *user = &config->users.items[i];
		struct error error;

		if (!load_if_known(config, user, store, &error))
			log_error("user %s: cannot read the settings chosen on the web page: %s",
				  user->name, error.text);
	}
}

void preferences_add_change(struct buf *changes, enum config_preference preference,
			    struct slice value)
{
	char *key = note_key(preference);

	pack_bytes(changes, slice_of(key));
	pack_bytes(changes, value);
	free(key);
}

bool preferences_save(struct store_user *store_user, struct slice changes, struct error *error_r)
{
	struct unpack in = unpack_start(changes);
	bool saved = store_note_begin(store_user, error_r);

	while (saved && unpack_more(&in)) {
		struct slice key = unpack_bytes(&in);

		saved = store_note_put(store_user, STORE_NOTE_WEB, key, unpack_bytes(&in), error_r);
	}
	return store_note_end(store_user, saved, error_r);
}
