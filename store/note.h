/* A user's precious key-value pairs. Keys and values are any bytes, and both are sealed. */
#ifndef STORE_NOTE_H
#define STORE_NOTE_H

#include "store/user.h"
#include "util/buf.h"

/* These numbers are on disk: add to them, and never reuse one. */
enum store_note_space {
	STORE_NOTE_KEY = 1,	     /* key records, by an ID of the caller's choice */
	STORE_NOTE_DEVICE = 2,	     /* belongs to device.h */
	STORE_NOTE_ACCOUNT = 3,	     /* single values, such as STORE_UPSTREAM_PASSWORD */
	STORE_NOTE_CONFIDENTIAL = 4, /* which messages and subjects arrived encrypted */
	STORE_NOTE_PEER = 5,	     /* certificates learned from mail and directories */
	STORE_NOTE_WEB = 6,	     /* the web page: its password, invitations and their history */
	STORE_NOTE_SENT = 7,	     /* how recent outgoing mail was protected, and why */
	STORE_NOTE_DEVICE_USE = 8,   /* belongs to device.h */
};

/* In STORE_NOTE_ACCOUNT: what logs in upstream for a client that gave a device password. */
#define STORE_UPSTREAM_PASSWORD SLICE("upstream-password")

/* Adds or replaces a note. Putting the value that is there already writes nothing. */
bool store_note_put(struct store_user *user, enum store_note_space space, struct slice key,
		    struct slice value, struct error *error_r);
/* The same, and tells whether it has written. */
bool store_note_change(struct store_user *user, enum store_note_space space, struct slice key,
		       struct slice value, bool *changed_r, struct error *error_r);

/* Appends the value to `out`, which may be NULL. */
enum store_result store_note_get(struct store_user *user, enum store_note_space space,
				 struct slice key, struct buf *out, struct error *error_r);

/* Deleting a note that is not there succeeds. */
bool store_note_delete(struct store_user *user, enum store_note_space space, struct slice key,
		       struct error *error_r);

/*
 * Between these two, no other writer comes between reading a note and putting it. Ending commits as
 * store_commit() does; unless `succeeded`, it fails the transaction with `error`.
 */
bool store_note_begin(struct store_user *user, struct error *error_r);
bool store_note_end(struct store_user *user, bool succeeded, struct error *error);

/* The slices last for the call. It may read the store but not write it. False stops the walk. */
typedef bool store_note_visit(struct slice key, struct slice value, void *context);

/* Visits the notes of a space, oldest key first. Returns false only on the store's own failure. */
bool store_note_each(struct store_user *user, enum store_note_space space, store_note_visit *visit,
		     void *context, struct error *error_r);

/* A number that changes whenever any process changes the STORE_NOTE_KEY notes of any in the user's
 * row. */
bool store_key_generation(struct store_user *user, uint64_t *generation_r, struct error *error_r);

#endif
