/* The selected mailbox as this session sees it. */
#ifndef PROXY_IMAPD_SELECTION_H
#define PROXY_IMAPD_SELECTION_H

#include "imap/command.h"
#include "proxy/imapd/arrivals.h"
#include "proxy/imapd/late_keywords.h"
#include "proxy/imapd/session.h"
#include "proxy/views/changes.h"

struct selection {
	struct session *session;
	struct buf name;
	uint32_t uidvalidity;	 /* the server's; 0 until it has told it */
	struct mailbox *mailbox; /* NULL only during SELECT, if the store has yet to record it */
	struct imap_uid_map map;
	uint32_t uidnext;
	uint64_t highest_modseq; /* as SELECT told it, or 0 */
	bool lacks_modseq;	 /* it said NOMODSEQ */
	bool read_only;
	struct imap_seqset saved;	   /* the UIDs that "$" stands for (RFC 5182) */
	ARRAY(struct imap_range) expunged; /* UIDs that are yet to leave the store, in any order */
	struct supply *ahead;		   /* see fetch/ahead.h; or NULL */
	size_t ahead_extent;
	struct late_keywords late;
	struct arrivals arrivals;
};

/* For session.c. A new one is empty. NULL may be freed. */
struct selection *selection_new(struct session *session, struct slice name);
void selection_free(struct selection *selection);
/* Whether another process has given the mailbox a new UIDVALIDITY. */
bool selection_is_outdated(const struct selection *selection);

/* Opens `mailbox`, unless it is open. See mailbox_open(). */
enum store_result selection_open(struct selection *selection, struct account *account,
				 struct error *error_r);

/* Follows what an untagged response says of the mailbox. It may end the session. */
void selection_observe(struct session *session, const struct imap_response *response);
/* How many messages it has, with those that have been expunged since the last sweep. */
size_t selection_count_unswept(const struct selection *selection);
/* Lets the store forget what has been expunged. */
void selection_sweep(struct selection *selection);

/* The state of a message of the selection, by UID; MESSAGE_UNKNOWN if there is no selection. */
uint8_t selection_state(const struct selection *selection, uint32_t uid);

/*
 * Appends, ascending, the UIDs of the messages that a sequence set or "$" names. False if the set
 * is malformed or has a sequence number past the end.
 */
bool selection_resolve(const struct selection *selection, struct slice set, bool by_uid,
		       imap_uids *uids);

/* Appends the shortest set that names these messages, and no other that exists. */
void selection_write_set(const struct selection *selection, const imap_uids *uids, bool by_uid,
			 struct buf *out);

/*
 * Appends a command whose first argument is a set, without its tag, and with "$" spelled out.
 * False if that stands for no message. `rest` is sent in place of what follows the set.
 */
bool selection_write_command(const struct selection *selection, const struct imap_command *command,
			     struct slice set, struct slice rest, struct buf *out);

#endif
