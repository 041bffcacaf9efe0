/* One SQLite connection: prepared statements kept for reuse, and failures put into words. */
#ifndef STORE_DB_H
#define STORE_DB_H

#include "store/store.h"
#include "util/alloc.h"

#include <sqlite3.h>

struct db_statement {
	const char *sql;
	sqlite3_stmt *prepared;
	bool in_use;
};

struct db {
	char *path;
	const char *if_damaged; /* the remedy */
	sqlite3 *handle;	/* NULL while closed */
	ARRAY(struct db_statement) statements;
	unsigned int open_queries;
	bool busy;     /* its latest failure was another process's lock */
	bool damaged;  /* SQLite has said so since it was opened */
	int undone_by; /* the failure at which SQLite rolled the transaction back, or 0 */
};

/* A parameter. Blobs are not copied: they must last until the query ends. */
struct db_value {
	enum {
		DB_END,
		DB_INTEGER,
		DB_BLOB
	} type;
	int64_t integer;
	struct slice blob;
};

#define DB_INT(number) ((struct db_value){.type = DB_INTEGER, .integer = (int64_t)(number)})
#define DB_BYTES(bytes) ((struct db_value){.type = DB_BLOB, .blob = (bytes)})
#define DB_ARGS(...) ((const struct db_value[]){__VA_ARGS__, {.type = DB_END}})

struct db_query {
	struct db *db;
	size_t slot;
	sqlite3_stmt *statement;
	int code; /* SQLite's latest */
};

/* Opens the existing file at db->path. Reads nothing yet. */
bool db_open(struct db *db, struct error *error_r);
/* Harmless if it is closed. */
void db_close(struct db *db);

/* Whether the file was deleted or replaced since it was opened. */
bool db_has_moved(const struct db *db);

/*
 * After some failures, even of a read, SQLite rolls a transaction back by itself. It still counts
 * as open here, and every query fails until db_roll_back(), so that no part of it is committed.
 */
bool db_in_transaction(const struct db *db);
/* Harmless outside a transaction. */
void db_roll_back(struct db *db);

/*
 * Starts a query, which db_end() must follow; only that reports a failure. `sql` is known again
 * by its address, so it must be a constant. `args` may be NULL. Queries may nest.
 */
struct db_query db_start(struct db *db, const char *sql, const struct db_value *args);
/* Moves to the next row. False after the last, or on failure. */
bool db_next(struct db_query *query);
int64_t db_integer(const struct db_query *query, int column);
/* Valid until the next row. */
struct slice db_blob(const struct db_query *query, int column);
bool db_end(struct db_query *query, struct error *error_r);

/* Runs one statement to its end. */
bool db_run(struct db *db, const char *sql, const struct db_value *args, struct error *error_r);
/* Gets the first column of the first row; a NULL there is missing too. */
enum store_result db_get_integer(struct db *db, const char *sql, const struct db_value *args,
				 int64_t *value_r, struct error *error_r);
/* Runs any number of statements, once. */
bool db_script(struct db *db, const char *sql, struct error *error_r);

/* Reports damage that SQLite cannot see, such as a row that does not unseal. Returns false. */
bool db_fail_damaged(struct db *db, const char *what, struct error *error_r);

#endif
