/* The date-time of RFC 5322 3.3, with the obsolete forms of 4.3. */
#ifndef MIME_DATE_H
#define MIME_DATE_H

#include "util/buf.h"

struct mime_date {
	int64_t time; /* seconds since 1970, UTC */
	int zone;     /* the sender's offset, in minutes east of UTC */
};

/* From a field's value. A missing or unknown zone is UTC. */
bool mime_date_parse(struct slice value, struct mime_date *date_r);

/* Appends "Sat, 20 Feb 2021 10:09:02 -0500", whatever the locale. */
void mime_date_write(struct buf *out, struct mime_date date);

#endif
