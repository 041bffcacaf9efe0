/*
 * The keywords that clients have missed, kept in a mailbox's memo (views/changes.h) for those that
 * come back and ask only what has changed. A keyword changes no MODSEQ on the server, so the memo
 * has the highest MODSEQ that such a client can hold. Any set may name more UIDs than it has to.
 */
#ifndef PROXY_IMAPD_KEYWORD_MEMO_H
#define PROXY_IMAPD_KEYWORD_MEMO_H

#include "imap/seqset.h"

/* With more stamps, the oldest two become one. */
#define KEYWORD_MEMO_STAMPS 8
/* In a set with more ranges, the lowest become one. */
#define KEYWORD_MEMO_RANGES 512

struct keyword_stamp {
	uint64_t modseq; /* the HIGHESTMODSEQ at a time when the messages had their keywords */
	struct imap_seqset uids;
};

struct keyword_memo {
	struct imap_seqset unstamped;
	struct keyword_stamp stamps[KEYWORD_MEMO_STAMPS]; /* oldest first */
	size_t count;
};

/* What cannot be read counts as empty. */
void keyword_memo_read(struct slice bytes, struct keyword_memo *memo_r);
/* Appends nothing for an empty one. */
void keyword_memo_write(const struct keyword_memo *memo, struct buf *out);
void keyword_memo_free(struct keyword_memo *memo);

void keyword_memo_stamp(struct keyword_memo *memo, uint64_t modseq, const struct imap_seqset *uids);

#endif
