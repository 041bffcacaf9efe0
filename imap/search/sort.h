/* The order of SORT (RFC 5256 3), with the keys of SORT=DISPLAY (RFC 5957). */
#ifndef IMAP_SEARCH_SORT_H
#define IMAP_SEARCH_SORT_H

#include "imap/facts.h"
#include "imap/scan.h"
#include "util/error.h"

enum imap_sort_key {
	/* The values below these are those of enum imap_fact_text. */
	IMAP_SORT_ARRIVAL = IMAP_FACT_TEXT_COUNT,
	IMAP_SORT_DATE,
	IMAP_SORT_SIZE,
	IMAP_SORT_KEY_COUNT,
};

/* A repeated key could break no tie, so each is kept once. */
struct imap_sort_criteria {
	struct {
		unsigned key;
		bool reverse;
	} items[IMAP_SORT_KEY_COUNT];
	size_t count;
};

/* A message to be sorted or threaded. */
struct imap_sortable {
	uint32_t number; /* sequence number or UID */
	int64_t arrival; /* INTERNALDATE */
	struct imap_facts facts;
};

/* Reads "(REVERSE DATE SUBJECT)". */
bool imap_sort_parse(struct imap_scan *scan, struct imap_sort_criteria *criteria_r,
		     struct error *error_r);
bool imap_sort_uses(const struct imap_sort_criteria *criteria, unsigned key);

/* RFC 5256 2.2: the Date field or, failing that, the arrival. */
int64_t imap_sent_date(const struct imap_sortable *message);

/* Ties are left in the order of the numbers. */
void imap_sort(const struct imap_sort_criteria *criteria, struct imap_sortable *messages,
	       size_t count);

#endif
