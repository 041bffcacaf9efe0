/* Commands to the server. They go under the proxy's own tags, and may be pipelined freely. */
#ifndef PROXY_IMAPD_UPSTREAM_H
#define PROXY_IMAPD_UPSTREAM_H

#include "imap/capability.h"
#include "imap/reader.h"
#include "imap/response.h"
#include "proxy/net/conn.h"
#include "util/list.h"

struct command;
struct session;
struct task;

/* Called within session_run() with the tagged response, unless the task has finished by then. */
typedef void upstream_callback(void *context, const struct imap_response *result);

struct upstream {
	struct conn *conn;	 /* NULL until a login is under way */
	struct buf capabilities; /* as the server lists them */
	unsigned offers;	 /* the same as IMAP_CAP_* bits */
	struct list requests;	 /* those without a tagged response, oldest first */
	size_t request_count;
	uint32_t last_tag;
	struct request *sending;   /* the first that is not wholly written, or NULL */
	struct imap_reader cursor; /* where that one stands */
	bool awaits_go_ahead;	   /* it has announced a synchronizing literal */
	bool timed;
};

void upstream_init(struct upstream *upstream);
/* Drops the connection and every request, with no callback. It can be used again. */
void upstream_close(struct upstream *upstream);

/*
 * Sends a command for the session's task. `text` has neither tag nor line end, and is taken over.
 * Its literals stand in it as {n}, CRLF and the bytes, and are sent as the server requires.
 * `done` may be NULL.
 */
void upstream_send(struct session *session, struct buf *text, upstream_callback *done,
		   void *context);
void upstream_sendf(struct session *session, upstream_callback *done, void *context,
		    const char *format, ...) __attribute__((format(printf, 4, 5)));

/*
 * Relays a command, and frees it: the server's answer goes to the client under the client's tag.
 * `text`, unless NULL, is taken over and sent in place of the command's own.
 */
void upstream_relay(struct session *session, struct command *command, struct buf *text);

static inline bool upstream_is_idle(const struct upstream *upstream)
{
	return upstream->request_count == 0;
}

/* The rest is for inbound.c. */

/* Writes as much of the queued commands as the server may be sent now. */
void upstream_run(struct session *session);
/* Takes a continuation request. False if no literal was waiting for one. */
bool upstream_go_ahead(struct upstream *upstream);
/* Takes a tagged response. False if the tag is not one of ours. */
bool upstream_complete(struct session *session, const struct imap_response *result);
/* The tag under which the client knows the command that went upstream as `tag`, or empty. */
struct slice upstream_client_tag(const struct session *session, struct slice tag);
void upstream_set_capabilities(struct upstream *upstream, struct slice list);

#endif
