/*
 * All of composing that needs no key. Replies carry what strangers wrote, so each input is also
 * taken as the encrypted message that it answers.
 */
#include "crypto/compose/inspect.h"
#include "crypto/compose/limits.h"
#include "crypto/compose/payload.h"
#include "crypto/compose/secrets.h"
#include "crypto/compose/text/match.h"
#include "crypto/compose/text/record.h"
#include "crypto/compose/text/remember.h"
#include "imap/append.h"
#include "mime/header.h"
#include "mime/lines.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void build(const struct payload_request *request)
{
	struct payload payload;
	struct mime_field field;

	payload_build(request, &payload);
	struct slice outer = buf_slice(&payload.outer);

	while (mime_header_next(&outer, &field)) {
		if (!mime_field_name_is_valid(field.name))
			abort();
		if (request->hcp != NULL && request->hcp->policy == COMPOSE_HCP_SHY &&
		    slice_is(field.name, "Subject") &&
		    slice_find(field.value, SLICE("[...]")) == SLICE_NONE)
			abort();
	}
	if (outer.len > 0 || !mime_is_crlf(buf_slice(&payload.bytes)))
		abort();
	payload_free(&payload);
}

static void compose(struct slice message)
{
	struct mime_tree tree;
	struct buf secrets = {0};

	mime_tree_parse(message, &tree);
	secrets_of_subject(message, SLICE(""), &secrets);
	secrets_of_fields(message, SLICE(""), &secrets);
	struct hcp shy = {COMPOSE_HCP_SHY, buf_slice(&secrets), false};
	struct hcp none = {COMPOSE_HCP_NO_CONFIDENTIALITY, buf_slice(&secrets), false};
	struct slice header = tree.parts->header;

	build(&(struct payload_request){&tree, header, NULL, COMPOSE_LEGACY_NONE, true});
	build(&(struct payload_request){&tree, header, &shy, COMPOSE_LEGACY_ELEMENT, true});
	build(&(struct payload_request){&tree, header, &none, COMPOSE_LEGACY_PART, false});
	buf_free(&secrets);
	mime_tree_free(&tree);
}

static size_t count_sources(const struct inspection *inspection, struct slice records)
{
	struct match *match = match_start(buf_slice(&inspection->prints), SLICE(""), SLICE(""));
	struct match_result result;

	match_scan(match, records);
	match_finish(match, &result);
	return result.count;
}

/* What has been sent in the clear is no secret, whatever its decrypted twin left. */
static void recognize(struct slice message, const struct inspection *inspection)
{
	struct buf records = {0};
	struct mime_tree tree;

	count_sources(inspection, message);
	mime_tree_parse(message, &tree);
	remember_decrypted(message, 1, &records);
	remember_clear(&tree, SLICE(""), &records);
	if (!record_check(buf_slice(&records)) ||
	    (message.len < COMPOSE_MAX_CLEAR_PRINTS &&
	     count_sources(inspection, buf_slice(&records)) > 0))
		abort();
	mime_tree_free(&tree);
	buf_free(&records);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size);
	struct imap_scan scan = imap_scan_start(input);
	struct imap_append_message message;
	struct inspection inspection;

	while (imap_append_scan(&scan, &message))
		imap_append_has_flag(&message, "\\Draft");
	inspect_message(input, &inspection);
	recognize(input, &inspection);
	inspection_free(&inspection);
	compose(input);
	return 0;
}
