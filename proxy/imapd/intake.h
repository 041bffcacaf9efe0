/* Reads the client's bytes into a queue of whole commands. */
#ifndef PROXY_IMAPD_INTAKE_H
#define PROXY_IMAPD_INTAKE_H

#include "imap/reader.h"
#include "proxy/imapd/command.h"

struct intake {
	struct session *session;
	struct imap_reader reader;
	struct buf partial; /* the command that is arriving */
	size_t limit;	    /* how large it may grow */
	struct list queue;
	size_t queued;
	size_t queued_bytes;
};

void intake_init(struct intake *intake_r, struct session *session);
void intake_free(struct intake *intake);
/* The unread input has been thrown away. */
void intake_restart(struct intake *intake);

/* Reads as far as may be, and pauses the client if that is not all. Returns whether it read. */
bool intake_run(struct intake *intake);

/* The queued command that follows `command` or, with NULL, the oldest. NULL if there is none. */
struct command *intake_next(const struct intake *intake, const struct command *command);
/* The oldest command, now the caller's, or NULL. */
struct command *intake_take(struct intake *intake);

#endif
