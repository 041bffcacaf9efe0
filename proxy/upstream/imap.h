/*
 * The proxy as an IMAP client: greeting, STARTTLS and login, then commands, which go under tags of
 * its own and may be pipelined freely. The server is not trusted: it may send anything at any time.
 *
 * It keeps to the server's limits. A command that exceeds them goes in parts (imap/division.h), and
 * a result that the server has cut short is never OK. When the server throttles the account, or
 * finds it over its quota of traffic, a pause begins, in which each command is answered with NO
 * [UNAVAILABLE] and is not sent.
 *
 * Callbacks come from the loop or, for an owner that has `wake`, from imap_upstream_run(), and
 * never from within another call. Any of them may send commands, and may close the upstream.
 */
#ifndef PROXY_UPSTREAM_IMAP_H
#define PROXY_UPSTREAM_IMAP_H

#include "imap/capability.h"
#include "imap/reader.h"
#include "imap/response.h"
#include "imap/uid_map.h"
#include "proxy/net/conn.h"
#include "proxy/net/sasl.h"
#include "proxy/upstream/pause.h"

struct imap_upstream;

enum imap_upstream_outcome {
	IMAP_UPSTREAM_LOGGED_IN,
	IMAP_UPSTREAM_REACHED,	   /* the login would be next, and there are no credentials */
	IMAP_UPSTREAM_REFUSED,	   /* the name or the secret is wrong */
	IMAP_UPSTREAM_UNAVAILABLE, /* any other failure: another password would not help */
};

/* What becomes of a FETCH response. */
struct imap_upstream_route {
	enum imap_upstream_way {
		IMAP_UPSTREAM_GATHER,  /* `response` gets it whole */
		IMAP_UPSTREAM_STREAM,  /* `piece` gets it as it comes */
		IMAP_UPSTREAM_HOLD,    /* nothing is read until the next run, which asks again */
		IMAP_UPSTREAM_DISCARD, /* see imap_upstream_discard() */
	} way;
	size_t max_literal; /* a longer one is gathered as an empty one */
};

/* `cause` is NULL unless the outcome is a failure; then only closing the upstream is left. */
typedef void imap_upstream_opened(void *context, enum imap_upstream_outcome outcome,
				  const char *cause);
/* Gets a command's tagged response. Like all responses, it lasts for the call. */
typedef void imap_upstream_done(void *context, const struct imap_response *result);

/* Any but `opened` may be NULL; `lost` only if the upstream is closed as soon as it opens. */
struct imap_upstream_handler {
	imap_upstream_opened *opened;
	/* After `opened`, and for good. Commands under way get no result. Close the upstream. */
	void (*lost)(void *context, const char *cause);
	/* A whole untagged response. */
	void (*response)(void *context, const struct imap_response *response);
	/* Any command's tagged response, before its own `done` gets it. */
	imap_upstream_done *result;
	/* A continuation request that is for no literal. True promises imap_upstream_continue(). */
	bool (*continuation)(void *context, const struct imap_response *request);
	/* A FETCH response about this message begins. By default it is gathered. */
	struct imap_upstream_route (*route)(void *context, uint32_t seq);
	/* A line of a streamed response, or some of a literal. */
	void (*piece)(void *context, const struct imap_piece *piece);
	/* The selected mailbox's numbering, or NULL. Unlike the others, it is asked at any time. */
	const struct imap_uid_map *(*numbering)(void *context);

	/* These two are for an owner that holds input back. */

	/* There is work for imap_upstream_run(), which the owner calls when it suits. */
	void (*wake)(void *context);
	/* Asked before each callback. After false, the server is paused until the next run. */
	bool (*may_deliver)(void *context);
};

struct imap_upstream_settings {
	/* Must last until `opened`. With NULL there is no login. */
	const struct credentials *credentials;
	unsigned int timeout; /* seconds of silence from a server that owes something */
	bool has_ca_file;
	struct imap_pause *pause; /* the account's, which must outlive the upstream; or NULL */
};

/* Takes over a newly dialled connection, and copies the settings. `handler` must outlive it. */
struct imap_upstream *imap_upstream_open(struct conn *conn,
					 const struct imap_upstream_settings *settings,
					 const struct imap_upstream_handler *handler,
					 void *context);
/* What has been written still leaves. No callback follows. NULL is allowed. */
void imap_upstream_close(struct imap_upstream *upstream);
/* Sends LOGOUT, and closes without waiting for the farewell. NULL is allowed. */
void imap_upstream_log_out(struct imap_upstream *upstream);
/* Reads no further, since the server has broken the protocol in this way. `lost` follows. */
void imap_upstream_distrust(struct imap_upstream *upstream, const char *offence);
/* Replaces the timeout of the settings, from the next wait on. */
void imap_upstream_set_timeout(struct imap_upstream *upstream, unsigned int seconds);

/* Reads and writes as far as may be. Returns whether it made progress. Not from a callback. */
bool imap_upstream_run(struct imap_upstream *upstream);

/* The capabilities as the server last listed them, and as IMAP_CAP_* bits. */
struct slice imap_upstream_capabilities(const struct imap_upstream *upstream);
unsigned int imap_upstream_offers(const struct imap_upstream *upstream);
/* What it takes in one command, by those and by its results so far. */
const struct imap_limits *imap_upstream_limits(const struct imap_upstream *upstream);

/* How many commands have no result yet. */
size_t imap_upstream_pending(const struct imap_upstream *upstream);
/* Whether none has, and no response is partly read. */
bool imap_upstream_is_idle(const struct imap_upstream *upstream);
/* Whether a further command would have to wait in memory. If so, a run is due when that passes. */
bool imap_upstream_is_congested(struct imap_upstream *upstream);
/* Whether the last run left input unread, because the owner was not ready for it. */
bool imap_upstream_is_held(const struct imap_upstream *upstream);

/*
 * Sends a command. `text` has neither tag nor line end, and is taken over. Its literals stand in it
 * as {n}, CRLF and the bytes, and are sent as the server requires. `label`, which may be empty, is
 * the owner's own name for the command, and is copied. `done` may be NULL.
 */
void imap_upstream_send(struct imap_upstream *upstream, struct buf *text, struct slice label,
			imap_upstream_done *done, void *context);
/* The same, but never in parts: for a command in someone else's words. */
void imap_upstream_send_whole(struct imap_upstream *upstream, struct buf *text, struct slice label,
			      imap_upstream_done *done, void *context);
/*
 * Sends a FETCH only to see whether the server answers it. It runs alone, and the owner gets none
 * of the content. The result is OK only if some has come.
 */
void imap_upstream_try(struct imap_upstream *upstream, struct buf *text, imap_upstream_done *done,
		       void *context);
/* As imap_upstream_send(), with no label. */
void imap_upstream_sendf(struct imap_upstream *upstream, imap_upstream_done *done, void *context,
			 const char *format, ...) __attribute__((format(printf, 4, 5)));
/* The label of the command with this tag, until its `done` has returned; else empty. */
struct slice imap_upstream_label(const struct imap_upstream *upstream, struct slice tag);
/* The commands under way are still sent and answered, but their `done` is not called. */
void imap_upstream_disown(struct imap_upstream *upstream);
/* Answers a continuation request with a line, such as DONE. Until then the server is not timed. */
void imap_upstream_continue(struct imap_upstream *upstream, struct slice line);

/* From `piece`: the rest of the response is dropped, and a FETCH under way does not end in OK. */
void imap_upstream_discard(struct imap_upstream *upstream);

/* These two are about the response that `response` is being called with. */

/* Whether it had a literal beyond its route's `max_literal`. */
bool imap_upstream_overflowed(const struct imap_upstream *upstream);
/* `content` in a buffer of its own. A large one takes the memory of the response, and ends it. */
struct buf imap_upstream_detach(struct imap_upstream *upstream, struct slice content);

#endif
