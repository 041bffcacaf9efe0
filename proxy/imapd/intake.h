/* Reads the client's bytes into a queue of whole commands. */
#ifndef PROXY_IMAPD_INTAKE_H
#define PROXY_IMAPD_INTAKE_H

#include "imap/command.h"
#include "imap/reader.h"
#include "util/buf.h"
#include "util/list.h"

struct session;

struct command {
	struct list link;
	struct buf bytes;	    /* with its literals */
	struct imap_command parsed; /* points into `bytes`; the name is empty if it is malformed */
	bool anticipated;	    /* an earlier FETCH has already loaded its messages */
};

struct intake {
	struct imap_reader reader;
	struct buf partial; /* the command that is arriving */
	size_t limit;	    /* how large it may grow */
	struct list queue;
	size_t queued;
	size_t queued_bytes;
	bool closed; /* the client has finished sending */
};

void intake_init(struct intake *intake);
void intake_free(struct intake *intake);

/* Reads as far as may be, and pauses the client if that is not all. Returns whether it read. */
bool intake_run(struct session *session);

/* The oldest command, now the caller's, or NULL. */
struct command *intake_take(struct intake *intake);
void command_free(struct command *command);

#endif
