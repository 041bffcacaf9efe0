/* JOB_RENDER: how a worker is asked for a view, and all that it replies. */
#ifndef PROXY_JOBS_RENDITION_H
#define PROXY_JOBS_RENDITION_H

#include "proxy/jobs/state.h"
#include "util/digest.h"

/* The arguments of JOB_RENDER. */
struct render_order {
	struct view_settings settings;
	bool frugal;	      /* save memory, though the message may then have to be sent again */
	bool without_agent;   /* see keyring_shun_agent() */
	bool without_prompts; /* see keyring_forbid_prompts() */
	bool index;	      /* make its entry in the search index too, */
	size_t index_from;    /* if the view has so many bytes */
	enum view_reason set_aside; /* unless VIEW_REASON_NONE, do not try to open the message */
	/*
	 * The verdict of an earlier view, or empty. It is followed only if the message has the
	 * digest `pinned_digest`. A verdict of store format 1 has none, and has to give the very
	 * view whose summary_digest() is `pinned_summary`. A withheld message's needs neither.
	 */
	struct slice pinned;
	struct slice pinned_digest;
	struct slice pinned_summary;
};

void render_order_pack(struct buf *out, const struct render_order *order);
bool render_order_unpack(struct slice packed, struct render_order *order_r);

/* Its reply, beside which the view travels. The slices point into the packed form. */
struct rendition {
	uint8_t state;	      /* MESSAGE_UNKNOWN asks for the job again, and not frugal */
	struct slice verdict; /* empty if the view is the stored bytes, whatever keys may come */
	struct slice listing; /* these three are the summary, which ordinary mail lacks */
	struct slice structure;
	struct slice facts;
	struct slice fingerprint;
	struct slice entry;   /* in the search index; empty unless asked for, and quickly made */
	struct digest digest; /* these two are of the stored bytes */
	struct digest opening;
	bool followed;		/* this is the view of the pinned verdict */
	struct slice lock;	/* unless empty, why the key is locked; any view is a stand-in */
	struct slice notes;	/* from confidential_notes() */
	struct slice sightings; /* from peers_sightings_of_view() */
};

void rendition_pack(struct buf *out, const struct rendition *rendition);

/*
 * A worker has met hostile bytes, so this checks each size and offset against the view, and that
 * whatever goes on the wire as it is forms exactly one IMAP value.
 */
bool rendition_unpack(struct slice packed, struct slice view, struct rendition *rendition_r);

#endif
