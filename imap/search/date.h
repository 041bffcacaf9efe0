/* IMAP's own forms of dates (RFC 9051 9), without their quotes. */
#ifndef IMAP_SEARCH_DATE_H
#define IMAP_SEARCH_DATE_H

#include "util/slice.h"

#define IMAP_SECONDS_PER_DAY 86400

/* "1-Feb-1994", as the Unix time at which that day starts in UTC. */
bool imap_date_parse(struct slice text, int64_t *time_r);

/* " 1-Feb-1994 21:52:25 -0800", as Unix time. */
bool imap_date_time_parse(struct slice text, int64_t *time_r);

#endif
