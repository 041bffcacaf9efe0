/* The two databases' tables. docs/store.md says what the sealed values hold. */
#include "store/schema.h"

#include <inttypes.h>

static const char *const precious_steps[] = {
	/* The master key is tried before any migration, so no step may alter this table. */
	"CREATE TABLE root (salt BLOB NOT NULL, sealed BLOB NOT NULL);"

	"CREATE TABLE user ("
	" id INTEGER PRIMARY KEY AUTOINCREMENT,"
	" tag BLOB NOT NULL UNIQUE,"
	" sealed BLOB NOT NULL,"
	" key_generation INTEGER NOT NULL);"

	"CREATE TABLE note ("
	" id INTEGER PRIMARY KEY,"
	" user INTEGER NOT NULL REFERENCES user ON DELETE CASCADE,"
	" space INTEGER NOT NULL,"
	" tag BLOB NOT NULL,"
	" sealed BLOB NOT NULL,"
	" UNIQUE (user, space, tag));"

	/* A deleted mailbox has no `sealed`, and is kept only for the sake of its offset. */
	"CREATE TABLE mailbox ("
	" id INTEGER PRIMARY KEY,"
	" user INTEGER NOT NULL REFERENCES user ON DELETE CASCADE,"
	" tag BLOB,"
	" sealed BLOB,"
	" uidvalidity INTEGER NOT NULL,"
	" uidvalidity_offset INTEGER NOT NULL,"
	" UNIQUE (user, tag));"

	/* Here and in the cache, a message's ID is its mailbox's ID << 32 | its UID. */
	"CREATE TABLE pin (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);"
	"CREATE TRIGGER mailbox_deleted AFTER DELETE ON mailbox BEGIN"
	" DELETE FROM pin WHERE id BETWEEN old.id << 32 AND old.id << 32 | 0xffffffff;"
	" END;",
};

static const char *const cache_steps[] = {
	"CREATE TABLE message (id INTEGER PRIMARY KEY, state INTEGER NOT NULL, fingerprint BLOB);"
	"CREATE INDEX message_fingerprint ON message (fingerprint) WHERE fingerprint IS NOT NULL;"

	/* A table for each column, so that a listing reads no page of the others. */
	"CREATE TABLE listing (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);"
	"CREATE TABLE structure (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);"
	"CREATE TABLE facts (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);"

	"CREATE TABLE blob ("
	" id INTEGER PRIMARY KEY,"
	" message INTEGER NOT NULL,"
	" kind INTEGER NOT NULL,"
	" user INTEGER NOT NULL,"
	" size INTEGER NOT NULL,"
	" last_use INTEGER NOT NULL,"
	" UNIQUE (message, kind));"
	"CREATE INDEX blob_use ON blob (user, last_use);"
	/* A chunk's ID is its blob's ID << 16 | its number. */
	"CREATE TABLE chunk (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);"
	"CREATE TABLE usage (user INTEGER PRIMARY KEY, bytes INTEGER NOT NULL);"
	"CREATE TRIGGER blob_added AFTER INSERT ON blob BEGIN"
	" INSERT INTO usage VALUES (new.user, new.size)"
	" ON CONFLICT (user) DO UPDATE SET bytes = bytes + new.size;"
	" END;"
	"CREATE TRIGGER blob_deleted AFTER DELETE ON blob BEGIN"
	" DELETE FROM chunk WHERE id BETWEEN old.id << 16 AND old.id << 16 | 0xffff;"
	" UPDATE usage SET bytes = bytes - old.size WHERE user = old.user;"
	" END;",
};

#define COMMON_SETTINGS                                                                            \
	"PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8388608;"                          \
	"PRAGMA temp_store = MEMORY; PRAGMA cell_size_check = ON;"

const struct schema schema_precious = {
	.application_id = 0x704b6e53, /* "pKnS" */
	.settings = COMMON_SETTINGS
	"PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; PRAGMA foreign_keys = ON;",
	.steps = precious_steps,
	.step_count = COUNT_OF(precious_steps),
};

/*
 * The cache is not synced, since that would stall every session and a power cut can cost no more
 * than the cache. It is not mapped either: a damaged file would then end the process with SIGBUS.
 */
const struct schema schema_cache = {
	.application_id = 0x704b6e43, /* "pKnC" */
	.settings = "PRAGMA page_size = 8192;" COMMON_SETTINGS
		    "PRAGMA synchronous = OFF; PRAGMA secure_delete = FAST;"
		    "PRAGMA cache_size = -4096; PRAGMA wal_autocheckpoint = 500;",
	.steps = cache_steps,
	.step_count = COUNT_OF(cache_steps),
};

bool schema_version(struct db *db, const struct schema *schema, int64_t *version_r,
		    struct error *error_r)
{
	int64_t application_id;
	int64_t tables;

	if (db_get_integer(db, "PRAGMA user_version", NULL, version_r, error_r) == STORE_FAILED ||
	    db_get_integer(db, "PRAGMA application_id", NULL, &application_id, error_r) ==
		    STORE_FAILED)
		return false;
	if (application_id == schema->application_id && *version_r > schema->step_count)
		return error_set(error_r,
				 "%s was written by a newer release of paperknife (schema %" PRId64
				 "; this one reads up to %" PRId64
				 "); upgrade, or restore a backup made by this release",
				 db->path, *version_r, schema->step_count);
	if (application_id == schema->application_id && *version_r > 0)
		return true;
	if (db_get_integer(db, "SELECT count(*) FROM sqlite_schema", NULL, &tables, error_r) ==
	    STORE_FAILED)
		return false;
	return (*version_r == 0 && tables == 0) ||
	       db_fail_damaged(db, "it is not one of paperknife's", error_r);
}

bool schema_migrate(struct db *db, const struct schema *schema, int64_t version,
		    struct error *error_r)
{
	char *stamp;
	bool migrated;

	for (int64_t step = version; step < schema->step_count; step++) {
		if (!db_script(db, schema->steps[step], error_r))
			return false;
	}
	stamp = xasprintf("PRAGMA application_id = %" PRId32 "; PRAGMA user_version = %" PRId64,
			  schema->application_id, schema->step_count);
	migrated = db_script(db, stamp, error_r);
	free(stamp);
	return migrated;
}
