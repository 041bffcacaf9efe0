/* A whole command from the client. */
#ifndef PROXY_IMAPD_COMMAND_H
#define PROXY_IMAPD_COMMAND_H

#include "imap/command.h"
#include "util/buf.h"
#include "util/list.h"

struct command {
	struct list link;
	struct buf bytes;	    /* with its literals */
	struct imap_command parsed; /* points into `bytes`; the name is empty if it is malformed */
	const char *name;   /* for the log, once it is dispatched; never the client's text */
	bool is_read_ahead; /* see fetch/ahead.h */
	size_t ahead_start;
};

static inline void command_free(struct command *command)
{
	buf_free(&command->bytes);
	free(command);
}

#endif
