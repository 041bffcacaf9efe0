/* A client's stream: its framing, which no split may change, and the commands that it holds. */
#include "imap/command.h"
#include "imap/mailbox_name.h"
#include "imap/seqset.h"
#include "proxy/imapd/fetch/request.h"
#include "tests/fuzz/imap_stream.h"

/* Writing a set and reading it again gives the same set. */
static void check_set(struct slice text)
{
	struct imap_seqset sets[2] = {0};
	struct buf texts[2] = {0};

	if (imap_seqset_parse(text, 1000, &sets[0])) {
		imap_seqset_write(&sets[0], &texts[0]);
		require(imap_seqset_parse(buf_slice(&texts[0]), 1, &sets[1]));
		imap_seqset_write(&sets[1], &texts[1]);
		require(slice_equal(buf_slice(&texts[0]), buf_slice(&texts[1])));
	}
	for (size_t i = 0; i < 2; i++) {
		imap_seqset_free(&sets[i]);
		buf_free(&texts[i]);
	}
}

static void read_command(struct slice bytes, void *context)
{
	struct imap_command command;
	struct fetch_request request;
	struct imap_scan scan;
	struct buf name = {0};
	struct error error;

	(void)context;
	if (!imap_command_parse(bytes, &command))
		return;
	if (fetch_request_parse(command.arguments, &request, &error)) {
		check_set(request.set);
		fetch_request_reaches_past(&request, 1000);
		fetch_request_free(&request);
	}
	scan = imap_scan_start(command.arguments);
	while (imap_scan_mailbox(&scan, false, &name) && imap_scan_space(&scan))
		continue;
	buf_free(&name);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct stream_visitor visitor = {.unit = read_command};

	stream_check(slice_make(data, size), false, &visitor);
	return 0;
}
