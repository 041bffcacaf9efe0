/* Work on a thread, which may outlast the session that wanted it. */
#include "proxy/imapd/offload.h"

#define COPY_STEP (1 * MIB)

struct offload {
	uv_work_t request;
	struct session *session; /* NULL once nobody waits */
	void (*work)(void *data);
	void (*release)(void *data);
	void *data;
	bool done;
};

static void destroy(struct offload *offload)
{
	offload->release(offload->data);
	free(offload);
}

static void on_thread(uv_work_t *request)
{
	struct offload *offload = request->data;

	offload->work(offload->data);
}

static void on_done(uv_work_t *request, int status)
{
	struct offload *offload = request->data;

	(void)status;
	offload->done = true;
	if (offload->session != NULL)
		session_run(offload->session);
	else
		destroy(offload);
}

struct offload *offload_start(struct session *session, void (*work)(void *data),
			      void (*release)(void *data), void *data)
{
	struct offload *offload = xmalloc(sizeof(*offload));

	*offload = (struct offload){
		.request.data = offload,
		.session = session,
		.work = work,
		.release = release,
		.data = data,
	};
	uv_queue_work(session_loop(session), &offload->request, on_thread, on_done);
	return offload;
}

void *offload_result(const struct offload *offload)
{
	return offload->done ? offload->data : NULL;
}

void offload_free(struct offload *offload)
{
	if (offload == NULL)
		return;
	if (offload->done) {
		destroy(offload);
		return;
	}
	offload->session = NULL;
	uv_cancel((uv_req_t *)&offload->request);
}

bool offload_copy_step(struct session *session, struct buf *to, struct slice *rest)
{
	/* With room for a few more words, so that nothing large is moved again. */
	if (rest->len > COPY_STEP)
		buf_reserve(to, rest->len + KIB);
	buf_add(to, slice_head(*rest, COPY_STEP));
	*rest = slice_skip(*rest, COPY_STEP);
	if (rest->len > 0)
		session_defer(session);
	return rest->len == 0;
}
