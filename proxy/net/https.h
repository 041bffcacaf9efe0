/* One HTTPS request, by libcurl. It is started and answered in the loop, and heeds https_proxy. */
#ifndef PROXY_NET_HTTPS_H
#define PROXY_NET_HTTPS_H

#include "util/buf.h"
#include "util/error.h"

#include <uv.h>

struct https;

struct https_request {
	const char *url;
	const char *ca_file;  /* a further authority, or NULL */
	unsigned int timeout; /* in seconds, for all of it */
	size_t max_size;      /* of the answer's body */
};

enum https_outcome {
	HTTPS_ANSWERED, /* with any status */
	HTTPS_NO_SUCH_HOST,
	HTTPS_FAILED,
};

struct https_result {
	enum https_outcome outcome;
	struct error error; /* unless HTTPS_ANSWERED */
	long status;
	struct buf body; /* the callback may take it */
};

typedef void https_callback(void *context, struct https_result *result);

/*
 * Copies the request, and follows a few redirects. The callback follows once, never from within
 * this call, and ends the handle.
 */
struct https *https_get(uv_loop_t *loop, const struct https_request *request,
			https_callback *callback, void *context);
/*
 * The same with a form (application/x-www-form-urlencoded), which may hold secrets: no redirect is
 * followed. Plain http is taken on loopback alone, and then never goes through a proxy.
 */
struct https *https_post(uv_loop_t *loop, const struct https_request *request, struct slice form,
			 https_callback *callback, void *context);
/*
 * For a host that someone else has chosen: no redirect may lead from the internet into a private
 * network, or from either to this machine. A proxy has to see to that itself. Call it at once.
 */
void https_refuse_inward(struct https *https);
/* No callback follows. The loop runs on until the request's thread has ended. NULL is allowed. */
void https_cancel(struct https *https);

#endif
