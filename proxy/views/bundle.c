/* Views on their way into a job. */
#include "proxy/views/bundle.h"

#include "util/pack.h"

#define STEP_BYTES (4 * MIB)

void bundle_list(struct bundle *bundle, int64_t view, size_t len)
{
	*ARRAY_PUSH(&bundle->views) = view;
	pack_u64(&bundle->request.args, len);
}

bool bundle_fill(struct bundle *bundle, struct feed_batch batch, bundle_test *test,
		 const void *context)
{
	struct job_request *request = &bundle->request;

	for (size_t room = STEP_BYTES; room > 0;) {
		const struct loaded *message;

		if (bundle->rest.len > 0) {
			struct slice step = slice_head(bundle->rest, room);

			buf_reserve(&request->message, bundle->rest.len);
			buf_add(&request->message, step);
			bundle->rest = slice_skip(bundle->rest, step.len);
			room -= step.len;
			continue;
		}
		if (bundle->cursor == batch.count)
			return true;
		message = &batch.messages[bundle->cursor++];
		if (message->outcome == LOADED_RENDERED && message->has_view &&
		    (test == NULL || test(context, message->view_id))) {
			bundle_list(bundle, message->view_id, message->view.len);
			bundle->rest = message->view;
		}
	}
	return false;
}

void bundle_free(struct bundle *bundle)
{
	buf_free(&bundle->request.args);
	buf_free(&bundle->request.message);
	ARRAY_FREE(&bundle->views);
	*bundle = (struct bundle){0};
}
