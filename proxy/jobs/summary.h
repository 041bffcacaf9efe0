/* The stored form of what FETCH says of a view: the LISTING and STRUCTURE columns. */
#ifndef PROXY_JOBS_SUMMARY_H
#define PROXY_JOBS_SUMMARY_H

#include "imap/describe.h"
#include "util/digest.h"

/* These point into the column. */
struct summary_listing {
	uint32_t size;
	struct slice header; /* with its empty line */
};

struct summary_structure {
	struct slice fingerprint; /* view_fingerprint() */
	struct slice index;
	struct slice envelope;
	struct slice body;
	struct slice bodystructure;
	struct slice preview;
};

void summary_listing_write(struct buf *out, struct slice view,
			   const struct imap_description *description);
void summary_structure_write(struct buf *out, struct slice fingerprint,
			     const struct imap_description *description);

/* False if the column is absent or in a form that this release does not know. */
bool summary_listing_read(struct slice column, struct summary_listing *listing_r);
bool summary_structure_read(struct slice column, struct summary_structure *structure_r);

/* Equal for two summaries just if they are of equal views. False if either column is unreadable. */
bool summary_digest(struct slice listing, struct slice structure, struct digest *digest_r);

#endif
