/*
 * The tokens of one complete command or response (RFC 9051 9), with its literals in place.
 * A function that returns false has consumed nothing.
 */
#ifndef IMAP_SCAN_H
#define IMAP_SCAN_H

#include "util/buf.h"

struct imap_scan {
	struct slice rest;
};

static inline struct imap_scan imap_scan_start(struct slice text)
{
	return (struct imap_scan){text};
}

/* The next byte, or NUL at the end. */
static inline char imap_scan_peek(const struct imap_scan *scan)
{
	return (char)(scan->rest.len > 0 ? scan->rest.data[0] : '\0');
}

/* Whether nothing is left but, perhaps, the final line end. */
bool imap_scan_at_end(const struct imap_scan *scan);
bool imap_scan_char(struct imap_scan *scan, char c);
/* One space or more: servers and clients both pad. */
bool imap_scan_space(struct imap_scan *scan);

/* An atom. It may hold the backslash of a flag and the '*' of a set, and stops before '[' and ']'.
 */
bool imap_scan_atom(struct imap_scan *scan, struct slice *atom_r);
/* The same with brackets, which some servers allow in keywords. */
bool imap_scan_flag(struct imap_scan *scan, struct slice *flag_r);
/* The atom `word`, in any case. */
bool imap_scan_word(struct imap_scan *scan, const char *word);
bool imap_scan_u32(struct imap_scan *scan, uint32_t *number_r);
bool imap_scan_u64(struct imap_scan *scan, uint64_t *number_r);

/* {n}, {n+} or ~{n}, its line end and its content, which is returned in place. */
bool imap_scan_literal(struct imap_scan *scan, struct slice *content_r);
/*
 * A quoted string or a literal; for astring, an atom too; for nstring, NIL too, as a slice whose
 * data is NULL. The value points into the input or, if it had to be unescaped, into `scratch`,
 * which is overwritten.
 */
bool imap_scan_string(struct imap_scan *scan, struct buf *scratch, struct slice *value_r);
bool imap_scan_astring(struct imap_scan *scan, struct buf *scratch, struct slice *value_r);
bool imap_scan_nstring(struct imap_scan *scan, struct buf *scratch, struct slice *value_r);

/* An atom along with its [section] and <partial>. */
bool imap_scan_label(struct imap_scan *scan, struct slice *label_r);
/* Any one value, as it stands: a string, a label, or a parenthesized list of any depth. */
bool imap_scan_value(struct imap_scan *scan, struct slice *raw_r);

#endif
