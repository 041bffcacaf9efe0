/* The two databases' tables, and the way from any earlier release's to this one's. */
#ifndef STORE_SCHEMA_H
#define STORE_SCHEMA_H

#include "store/db.h"

/*
 * A database's version is its user_version: how many of the steps it has taken. A released step
 * is never edited. To change the tables, add one.
 */
struct schema {
	int32_t application_id;
	const char *settings; /* for each connection */
	const char *const *steps;
	int64_t step_count;
};

extern const struct schema schema_precious;
extern const struct schema schema_cache;

/* Writes nothing. Gives 0 for an empty database, and fails for a foreign or a newer one. */
bool schema_version(struct db *db, const struct schema *schema, int64_t *version_r,
		    struct error *error_r);

/* Takes the steps after `version`. The caller has begun a transaction. */
bool schema_migrate(struct db *db, const struct schema *schema, int64_t version,
		    struct error *error_r);

#endif
