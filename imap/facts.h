/*
 * What SEARCH, SORT and THREAD need to know of a message's header. A worker, which may parse and
 * decode, packs it once; the loop then only compares bytes.
 */
#ifndef IMAP_FACTS_H
#define IMAP_FACTS_H

#include "util/pack.h"

/* The fields that SORT and THREAD read. No others need fetching for ordinary mail. */
#define IMAP_FACTS_ORDER_FIELDS "Date Subject From To Cc Message-ID In-Reply-To References"

/* The texts that SORT compares (RFC 5256 3, RFC 5957 4). */
enum imap_fact_text {
	IMAP_FACT_SUBJECT, /* the base subject */
	IMAP_FACT_FROM,
	IMAP_FACT_TO,
	IMAP_FACT_CC,
	IMAP_FACT_DISPLAY_FROM,
	IMAP_FACT_DISPLAY_TO,
	IMAP_FACT_TEXT_COUNT,
};

/* Points into the packed bytes. Texts are decoded, and folded as imap_fold() does. */
struct imap_facts {
	uint64_t size;
	int64_t date;	     /* the Date field, in Unix time; 0 if there is no valid one */
	int32_t zone_offset; /* its zone, in seconds east of UTC */
	bool is_reply;	     /* the subject had a reply or forward mark (RFC 5256 3) */
	struct slice texts[IMAP_FACT_TEXT_COUNT];
	struct slice message_id; /* empty if there is no valid one */
	struct slice references; /* the ancestors' IDs, oldest first, each by pack_bytes() */
	struct slice envelope;	 /* as `fields`, for the subject and addresses in a normal form */
	struct slice fields; /* name and text, by pack_bytes(), of each that is not plain ASCII */
};

/*
 * Appends the facts of a message of `size` bytes. `header` is its header section; a body after it
 * is ignored. It decodes charsets, so it runs only in a worker.
 */
void imap_facts_build(struct slice header, uint64_t size, struct buf *out);

/* Reads what imap_facts_build() made. False if `packed` is anything else. */
bool imap_facts_read(struct slice packed, struct imap_facts *facts_r);

/* Whether a field of this name that `fields` leaves out holds the folded term. For the loop. */
bool imap_facts_plain_field_has(struct slice header, struct slice name, struct slice term);

/* Appends a copy of `packed` without `envelope` and `fields`: all that SORT and THREAD need. */
void imap_facts_trim(struct slice packed, struct buf *out);

#endif
