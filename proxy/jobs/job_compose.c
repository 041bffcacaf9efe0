/* The two jobs that every outgoing message passes through, and two that some wait for. */
#include "crypto/compose/confidential.h"
#include "crypto/peers/wkd.h"
#include "crypto/view/stand_in.h"
#include "proxy/jobs/compose_format.h"
#include "proxy/jobs/job.h"

#include <time.h>

/* It leaves no message, unless it is given a stand-in: then the one that is attached to it. */
bool job_inspect(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		 struct error *error_r)
{
	struct inspection inspection;
	struct buf original = {0};

	(void)keyring;
	(void)args;
	(void)error_r;
	inspect_message(buf_slice(message), &inspection);
	compose_format_pack_inspection(&inspection, reply);
	inspection_free(&inspection);
	stand_in_unwrap(buf_slice(message), &original);
	buf_free(message);
	*message = original;
	return true;
}

bool job_compose(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		 struct error *error_r)
{
	struct compose_request request;
	struct compose_result result = {0};
	bool ok = (compose_format_unpack_request(args, &request) ||
		   error_set(error_r, "the request to compose is malformed")) &&
		  compose_message(keyring, &request, buf_slice(message), &result, error_r);

	buf_free(message);
	if (ok)
		compose_format_pack_result(&result, reply);
	if (ok && result.outcome != COMPOSE_REFUSED)
		*message = buf_take(&result.bytes);
	compose_result_free(&result);
	compose_format_request_free(&request);
	return ok;
}

/* The message holds views, each by pack_bytes(). The reply is for confidential_next_finding(). */
bool job_examine(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		 struct error *error_r)
{
	(void)keyring;
	(void)args;
	(void)error_r;
	confidential_examine_cached(buf_slice(message), reply);
	buf_free(message);
	return true;
}

/* `args` holds pairs of an address and an answer, each by pack_bytes(). The reply is for
 * peers_apply(). */
bool job_discover(struct keyring *keyring, struct slice args, struct buf *message,
		  struct buf *reply, struct error *error_r)
{
	struct unpack in = unpack_start(args);
	struct buf certificate = {0};

	(void)keyring;
	(void)message;
	while (unpack_more(&in)) {
		struct slice address = unpack_bytes(&in);

		if (!wkd_choose(unpack_bytes(&in), address, &certificate))
			buf_clear(&certificate);
		wkd_pack_sighting(address, buf_slice(&certificate), time(NULL), reply);
	}
	buf_free(&certificate);
	return unpack_done(&in) || error_set(error_r, "a worker was given a malformed job");
}
