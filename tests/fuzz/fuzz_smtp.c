/* Reads the input as SMTP commands, as replies and as a message, and checks what must hold. */
#include "proxy/net/sasl.h"
#include "proxy/upstream/smtp_data.h"
#include "proxy/upstream/smtp_syntax.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_path(struct slice argument, const char *keyword)
{
	struct smtp_path path, again;
	struct slice name, value;
	struct buf written = {0};

	if (!smtp_path_parse(argument, keyword, &path))
		return;
	/* The server is sent the address between brackets, and has to read the same one. */
	buf_printf(&written, "%s<%.*s>", keyword, SLICE_ARG(path.address));
	assert(smtp_path_parse(buf_slice(&written), keyword, &again));
	assert(slice_equal(path.address, again.address) && again.parameters.len == 0);
	while (smtp_parameter_next(&path.parameters, &name, &value))
		assert(slice_find_char(value, ' ') == SLICE_NONE);
	buf_free(&written);
}

/* What is written for the server has to name the identity and the secret that were read. */
static void check_rewritten(const struct sasl_server *first)
{
	struct sasl_client client;
	struct sasl_server second;
	struct buf response = {0};
	enum sasl_result result;

	assert(sasl_client_start(&client, &first->credentials, SASL_BIT(first->mechanism)));
	sasl_server_start(&second, first->mechanism);
	do {
		buf_clear(&response);
		sasl_client_respond(&client, &response);
		result = sasl_server_feed(&second, buf_slice(&response));
	} while (result == SASL_CONTINUE);
	assert(result == SASL_DONE);
	assert(slice_equal(buf_slice(&first->credentials.name),
			   buf_slice(&second.credentials.name)));
	assert(slice_equal(buf_slice(&first->credentials.secret),
			   buf_slice(&second.credentials.secret)));
	credentials_free(&second.credentials);
	buf_free(&response);
}

static void check_auth(struct slice argument)
{
	enum sasl_result result = SASL_CONTINUE;
	enum sasl_mechanism mechanism;
	struct sasl_server sasl;
	struct slice word;

	if (!slice_next_token(&argument, ' ', &word) || !sasl_mechanism_parse(word, &mechanism))
		return;
	sasl_server_start(&sasl, mechanism);
	while (result == SASL_CONTINUE && slice_next_token(&argument, ' ', &word))
		result = sasl_server_feed(&sasl, word);
	/* Only the name of a configured user is ever written, and that has no control character. */
	if (result == SASL_DONE && credentials_are_well_formed(&sasl.credentials) &&
	    sasl.credentials.name.len + sasl.credentials.secret.len < 1000 &&
	    slice_find_char(buf_slice(&sasl.credentials.name), '\1') == SLICE_NONE)
		check_rewritten(&sasl);
	credentials_free(&sasl.credentials);
}

static void check_commands(struct slice input)
{
	struct slice line, verb, argument;

	for (; smtp_line_parse(input, &line) == SMTP_PARSE_OK;
	     input = slice_skip(input, line.len)) {
		if (!smtp_command_parse(line, &verb, &argument))
			continue;
		assert(slice_find_char(argument, '\r') == SLICE_NONE);
		check_path(argument, "FROM:");
		check_path(argument, "TO:");
		check_auth(argument);
	}
}

static void check_replies(struct slice input)
{
	struct smtp_reply reply, again;
	struct buf written = {0};

	for (; smtp_reply_parse(input, &reply) == SMTP_PARSE_OK;
	     input = slice_skip(input, reply.lines.len)) {
		buf_clear(&written);
		smtp_reply_write(&reply, &written);
		assert(smtp_reply_last_line(&reply).len >= 3);
		if (smtp_reply_parse(buf_slice(&written), &again) == SMTP_PARSE_OK)
			assert(again.code == reply.code && again.lines.len == written.len);
		else
			assert(written.len > 60000);
	}
	buf_free(&written);
}

/* Decodes as a connection would deliver it, `step` bytes at a time. Returns what was used. */
static size_t decode(struct slice input, size_t step, struct buf *out, bool *ended_r)
{
	enum smtp_data_position position = SMTP_DATA_AFTER_CRLF;
	size_t used = 0;

	for (size_t arrived = 0; arrived < input.len && position != SMTP_DATA_ENDED;) {
		arrived += step;
		used += smtp_data_decode(&position, slice_sub(input, used, arrived - used), out);
	}
	*ended_r = position == SMTP_DATA_ENDED;
	return used;
}

static void check_message(struct slice input)
{
	struct buf whole = {0}, pieces = {0}, wire = {0};
	size_t offset = 0;
	bool ended, ended_too;
	size_t used = decode(input, input.len, &whole, &ended);

	assert(decode(input, 1, &pieces, &ended_too) == used && ended == ended_too);
	assert(slice_equal(buf_slice(&whole), buf_slice(&pieces)));
	if (ended) {
		do
			offset = smtp_data_encode(buf_slice(&whole), offset, 7, &wire);
		while (offset < whole.len);
		buf_clear(&pieces);
		assert(decode(buf_slice(&wire), wire.len, &pieces, &ended) == wire.len && ended);
		assert(slice_equal(buf_slice(&whole), buf_slice(&pieces)));
	}
	buf_free(&whole);
	buf_free(&pieces);
	buf_free(&wire);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size);

	check_commands(input);
	check_replies(input);
	check_message(input);
	return 0;
}
