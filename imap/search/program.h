/* A search program (RFC 9051 6.4.4) as a tree of keys, each of which says what it takes to answer.
 */
#ifndef IMAP_SEARCH_PROGRAM_H
#define IMAP_SEARCH_PROGRAM_H

#include "imap/scan.h"
#include "util/alloc.h"
#include "util/error.h"

enum imap_key_kind {
	IMAP_KEY_AND,
	IMAP_KEY_OR,
	IMAP_KEY_NOT,
	IMAP_KEY_SERVER,  /* flags, numbers, arrival: the same for a message and its view */
	IMAP_KEY_SAVED,	  /* "$" */
	IMAP_KEY_KEYWORD, /* one of the proxy's own */
	IMAP_KEY_UNKEYWORD,
	IMAP_KEY_ENVELOPE, /* FROM, TO, CC, BCC, SUBJECT */
	IMAP_KEY_HEADER,
	IMAP_KEY_LARGER,
	IMAP_KEY_SMALLER,
	IMAP_KEY_SENT_BEFORE,
	IMAP_KEY_SENT_ON,
	IMAP_KEY_SENT_SINCE,
	IMAP_KEY_BODY,
	IMAP_KEY_TEXT,
	IMAP_KEY_KIND_COUNT,
};

enum imap_need {
	IMAP_NEEDS_SAVED = 1 << 0,
	IMAP_NEEDS_STATUS = 1 << 1,
	IMAP_NEEDS_FACTS = 1 << 2,
	IMAP_NEEDS_BODY = 1 << 3,
	IMAP_NEEDS_HEADER = 1 << 4, /* comes with IMAP_NEEDS_FACTS */
};

/* What the server knows of no message, and what it knows only of ordinary ones. */
#define IMAP_NEEDS_PROXY (IMAP_NEEDS_SAVED | IMAP_NEEDS_STATUS)
#define IMAP_NEEDS_CONTENT (IMAP_NEEDS_FACTS | IMAP_NEEDS_HEADER | IMAP_NEEDS_BODY)

struct imap_key {
	enum imap_key_kind kind;
	unsigned needs;	   /* of it and of all below it */
	size_t end;	   /* the index after its last descendant, hence of its next sibling */
	struct slice text; /* as the client wrote it */
	struct buf name;   /* of the field or keyword */
	struct buf term;   /* the string to look for */
	int64_t number;	   /* a size, or the start of a day */
};

/* All zeroes is allowed in imap_program_free(). */
struct imap_program {
	ARRAY(struct imap_key) keys; /* each before its children; the first is the outermost AND */
	bool has_modseq;
};

typedef bool imap_keyword_test(struct slice keyword);

/*
 * Reads keys to the end of `scan`, whose text must outlive the program. `is_own` picks the keywords
 * that the server must not answer for. Free the program whether or not this succeeds.
 */
bool imap_program_parse(struct imap_scan *scan, imap_keyword_test *is_own,
			struct imap_program *program_r, struct error *error_r);

static inline unsigned imap_program_needs(const struct imap_program *program)
{
	return program->keys.items[0].needs;
}

/* Folds every term, which must be in UTF-8 by now, for matching. False if one is not. */
bool imap_program_fold(struct imap_program *program);

void imap_program_free(struct imap_program *program);

#endif
