/*
 * Cuts a stream of commands or responses into lines and runs of literal data, however it was split
 * on the way. It keeps no bytes: the caller offers what it has, and drops what it has dealt with.
 */
#ifndef IMAP_READER_H
#define IMAP_READER_H

#include "util/slice.h"

/* Set the first two and zero the rest. */
struct imap_reader {
	bool responses; /* the text of a status response announces no literal, however it ends */
	size_t max_line;
	bool inside;	       /* a command or response has begun */
	uint64_t literal_left; /* bytes of a literal that are yet to come */
	size_t searched;       /* so much of the input is known to hold no line end */
};

enum imap_piece_kind {
	IMAP_PIECE_NONE, /* more input is needed */
	IMAP_PIECE_LINE,
	IMAP_PIECE_DATA,
	IMAP_PIECE_TOO_LONG, /* fatal: the line exceeds max_line */
};

struct imap_piece {
	enum imap_piece_kind kind;
	struct slice bytes; /* the front of the input; a line includes its end */
	/* For a line: */
	bool first;	       /* it begins a command or response */
	bool last;	       /* it ends one; if not, a literal follows */
	struct slice text;     /* the line up to the literal's '{', or up to the line end */
	uint64_t literal_size; /* UINT64_MAX for any that is larger */
	bool synchronizing;    /* the sender of the literal waits for a continuation */
};

/* Finds the next piece. Asking again gives the same piece, until imap_reader_advance(). */
struct imap_piece imap_reader_peek(struct imap_reader *reader, struct slice input);
/* Moves past a line or data piece. The caller then drops its bytes from the input. */
void imap_reader_advance(struct imap_reader *reader, const struct imap_piece *piece);
/* Forgets the command in progress, whose synchronizing literal has been refused. */
void imap_reader_reset(struct imap_reader *reader);

#endif
