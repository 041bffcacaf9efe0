/* The base subject (RFC 5256 2.1): a subject without the marks of replies, forwards and lists. */
#ifndef IMAP_SEARCH_SUBJECT_H
#define IMAP_SEARCH_SUBJECT_H

#include "util/slice.h"

/*
 * Returns a part of `subject`, which must be decoded and have its spaces squeezed. `is_reply_r`
 * tells whether a reply or forward mark was removed.
 */
struct slice imap_base_subject(struct slice subject, bool *is_reply_r);

#endif
