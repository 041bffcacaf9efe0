/*
 * The master key. It seals one random root secret, which seals the users' secrets, so that it
 * could be exchanged by rewriting one row.
 */
#include "store/internal.h"

#include "store/limits.h"
#include "util/file.h"

#include <errno.h>
#include <sys/stat.h>

static bool create_key_file(const struct store *store, const char *path, struct error *error_r)
{
	uint8_t random[SEAL_SECRET_SIZE];
	struct buf text = {0};
	bool written;

	seal_random(random, sizeof(random));
	buf_add_hex(&text, slice_make(random, sizeof(random)));
	buf_add_char(&text, '\n');
	written = file_write(path, buf_slice(&text), 0600, error_r);
	if (written)
		store_files_adopt(store->directory, path);
	wipe(random, sizeof(random));
	buf_free(&text);
	return written;
}

static bool read_key_file(const struct store *store, bool may_create, struct buf *out,
			  struct error *error_r)
{
	char *path = xasprintf("%s/" STORE_MASTER_KEY_FILE, store->directory);
	struct stat status;
	bool usable;

	if (stat(path, &status) == 0)
		usable = (status.st_mode & 077) == 0 ||
			 error_set(error_r, "others can read the master key; run chmod 600 %s",
				   path);
	else if (errno != ENOENT)
		usable = error_set_errno(error_r, "cannot read the master key %s", path);
	else if (may_create)
		usable = create_key_file(store, path, error_r);
	else
		usable = error_set(error_r,
				   "the master key %s is missing, and the store cannot be opened "
				   "without it; restore it from a backup, or set key_command",
				   path);
	usable = usable && file_read(path, STORE_MAX_MASTER_KEY, out, error_r);
	free(path);
	return usable;
}

/* The sealer of the root secret, or NULL. */
static struct sealer *master_sealer(const struct store *store, struct slice key, bool may_create,
				    struct slice salt, struct error *error_r)
{
	const char *source = key.len > 0 ? "from key_command" : "in " STORE_MASTER_KEY_FILE;
	struct sealer *sealer = NULL;
	struct buf file = {0};

	if (key.len > 0 || read_key_file(store, may_create, &file, error_r)) {
		key = slice_trim(key.len > 0 ? key : buf_slice(&file));
		if (key.len >= STORE_MIN_MASTER_KEY && key.len <= STORE_MAX_MASTER_KEY)
			sealer = sealer_new(key, salt);
		else
			error_set(error_r, "the master key %s must have at least %d characters; %s",
				  source, STORE_MIN_MASTER_KEY,
				  may_create ? "`openssl rand -hex 32` makes one"
					     : "restore the one that the store was made with");
	}
	buf_free(&file);
	return sealer;
}

bool store_root_create(struct store *store, struct slice master_key, struct error *error_r)
{
	const struct seal_row row = {.kind = SEAL_ROOT};
	uint8_t salt_bytes[SEAL_SECRET_SIZE];
	uint8_t secret_bytes[SEAL_SECRET_SIZE];
	const struct slice salt = slice_make(salt_bytes, sizeof(salt_bytes));
	const struct slice secret = slice_make(secret_bytes, sizeof(secret_bytes));
	struct buf sealed = {0};
	struct sealer *master;
	bool created;

	seal_random(salt_bytes, sizeof(salt_bytes));
	master = master_sealer(store, master_key, true, salt, error_r);
	if (master == NULL)
		return false;
	seal_random(secret_bytes, sizeof(secret_bytes));
	seal_close(master, &row, secret, &sealed);
	store->root = sealer_new(secret, SLICE(""));
	created = db_run(&store->precious, "INSERT INTO root VALUES (?, ?)",
			 DB_ARGS(DB_BYTES(salt), DB_BYTES(buf_slice(&sealed))), error_r);
	wipe(secret_bytes, sizeof(secret_bytes));
	buf_free(&sealed);
	sealer_free(master);
	return created;
}

bool store_root_unlock(struct store *store, struct slice master_key, struct error *error_r)
{
	const struct seal_row row = {.kind = SEAL_ROOT};
	struct db_query query = db_start(&store->precious, "SELECT salt, sealed FROM root", NULL);
	struct sealer *master = NULL;
	struct buf secret = {0};

	if (db_next(&query))
		master = master_sealer(store, master_key, false, db_blob(&query, 0), error_r);
	else
		db_fail_damaged(&store->precious, "its root secret is gone", error_r);
	if (master != NULL && seal_open(master, &row, db_blob(&query, 1), &secret))
		store->root = sealer_new(buf_slice(&secret), SLICE(""));
	else if (master != NULL)
		error_set(error_r,
			  "the master key %s is wrong for %s; restore the one that the store was "
			  "made with",
			  master_key.len > 0 ? "from key_command" : "in " STORE_MASTER_KEY_FILE,
			  store->precious.path);
	buf_free(&secret);
	sealer_free(master);
	return db_end(&query, error_r) && store->root != NULL;
}
