/*
 * Divides a command that a server would not take whole, and merges the results of its parts. That
 * can be done for FETCH, STORE, COPY, MOVE and UID EXPUNGE, and for a SEARCH that returns all its
 * matches, which then has a response for each part.
 */
#ifndef IMAP_DIVISION_H
#define IMAP_DIVISION_H

#include "imap/capability.h"
#include "imap/response.h"
#include "imap/uid_map.h"

struct imap_division;

/* Here a command has neither tag nor line end. */
bool imap_is_too_long(struct slice command, const struct imap_limits *limits);
/* A quick test. If it fails, imap_division_new() would give NULL. */
bool imap_may_exceed(struct slice command, const struct imap_limits *limits);

/*
 * NULL if the command fits, or cannot be divided. `map` is the selected mailbox's, as the server
 * will have it when it reads the command, or NULL. Without all its UIDs, those are not counted.
 * No argument is kept.
 */
struct imap_division *imap_division_new(struct slice command, const struct imap_limits *limits,
					const struct imap_uid_map *map);
/* NULL is allowed. */
void imap_division_free(struct imap_division *division);

/* Appends the next part, with no tag or line end. Send it only when the one before has ended. */
void imap_division_next(struct imap_division *division, struct buf *out);
/* Takes that part's result. Returns whether another is due. */
bool imap_division_take(struct imap_division *division, const struct imap_response *result);
/* Appends the result of the whole, with no tag. It is OK only if each part's was. */
void imap_division_result(const struct imap_division *division, struct buf *out);

#endif
