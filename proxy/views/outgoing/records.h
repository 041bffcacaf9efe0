/*
 * The records of a user's prints (crypto/compose/text/record.h), packed into a row of sealed notes.
 * A row of SQLite's for each print would be four times the size, and scatter every write.
 */
#ifndef PROXY_VIEWS_OUTGOING_RECORDS_H
#define PROXY_VIEWS_OUTGOING_RECORDS_H

#include "crypto/compose/text/match.h"
#include "util/error.h"

struct store_user;

/* Within a transaction that has locked the notes, as by store_note_begin(). */
bool records_append(struct store_user *user, struct slice records, struct error *error_r);

/* Shows every record to `match`. */
bool records_scan(struct store_user *user, struct match *match, struct error *error_r);

#endif
