/* The parts of a client's command (RFC 9051 6), as slices of it. */
#ifndef IMAP_COMMAND_H
#define IMAP_COMMAND_H

#include "util/slice.h"

/* None of these includes the final line end. */
struct imap_command {
	struct slice tag;
	bool by_uid;		/* the name follows "UID" */
	struct slice name;	/* FETCH, SELECT, ... */
	struct slice arguments; /* all that follows the name and its space */
	struct slice untagged;	/* all that follows the tag and its space */
};

/*
 * Parses a whole command or its first line. False if it lacks a tag or a name; the tag is then
 * still set if there is a valid one.
 */
bool imap_command_parse(struct slice bytes, struct imap_command *command_r);

#endif
