/* Writes a header's ENVELOPE. */
#include "imap/envelope.h"

#include "imap/write.h"

enum text_field {
	TEXT_DATE,
	TEXT_SUBJECT,
	TEXT_IN_REPLY_TO,
	TEXT_MESSAGE_ID,
	TEXT_COUNT
};
enum list_field {
	LIST_FROM,
	LIST_SENDER,
	LIST_REPLY_TO,
	LIST_TO,
	LIST_CC,
	LIST_BCC,
	LIST_COUNT
};

static const char *const text_names[TEXT_COUNT] = {"Date", "Subject", "In-Reply-To", "Message-ID"};
static const char *const list_names[LIST_COUNT] = {"From", "Sender", "Reply-To", "To", "Cc", "Bcc"};

/* Of a repeated field, the last text counts, and all addresses do: none can hide behind another. */
struct envelope {
	struct mime_field texts[TEXT_COUNT];
	struct mime_address_list lists[LIST_COUNT];
};

void imap_envelope_write_text(struct buf *out, struct slice text)
{
	struct buf clean = {0};
	size_t nul;

	while ((nul = slice_find_char(text, '\0')) != SLICE_NONE) {
		buf_add(&clean, slice_head(text, nul));
		buf_add(&clean, SLICE("\xef\xbf\xbd"));
		text = slice_skip(text, nul + 1);
	}
	if (clean.len > 0) {
		buf_add(&clean, text);
		text = buf_slice(&clean);
	}
	imap_write_string(out, text);
	buf_free(&clean);
}

/* Unlike the field's `value`, this keeps blanks at the end, and those of a fold at the start. */
static struct slice untrimmed_value(const struct mime_field *field)
{
	struct slice value =
		slice_chomp(slice_skip(field->raw, slice_find_char(field->raw, ':') + 1));
	size_t blanks = 0;

	while (blanks < value.len && ascii_is_blank(value.data[blanks]))
		blanks++;
	if (blanks == value.len || ascii_is_space(value.data[blanks]))
		blanks = MIN_OF(blanks, 1);
	return slice_skip(value, blanks);
}

void imap_envelope_write_field(struct buf *out, const struct mime_field *field)
{
	struct buf line = {0};
	struct slice value;

	if (field->raw.len == 0) {
		buf_add(out, SLICE("NIL"));
		return;
	}
	value = untrimmed_value(field);
	for (size_t i = 0; i < value.len; i++) {
		if (value.data[i] != '\r' && value.data[i] != '\n')
			buf_add_char(&line, value.data[i]);
		else if (i + 1 < value.len && !ascii_is_space(value.data[i + 1]))
			buf_add_char(&line, ' ');
	}
	imap_envelope_write_text(out, buf_slice(&line));
	buf_free(&line);
}

/* For subjects and names: trimmed, and with one space for each run of white space. */
static void write_for_display(struct buf *out, struct slice text)
{
	struct buf line = {0};

	if (text.data == NULL) {
		buf_add(out, SLICE("NIL"));
		return;
	}
	mime_squeeze_spaces(&line, slice_trim(text));
	imap_envelope_write_text(out, buf_slice(&line));
	buf_free(&line);
}

struct mime_address imap_envelope_complete(const struct mime_address *address)
{
	struct mime_address complete = *address;

	if (address->faults & MIME_ADDRESS_BAD_ROUTE)
		complete.route = SLICE("INVALID_ROUTE");
	if (address->faults & MIME_ADDRESS_NO_LOCAL_PART)
		complete.local_part = SLICE("MISSING_MAILBOX");
	if (address->faults & MIME_ADDRESS_BAD_BRACKETS)
		complete.domain = SLICE("SYNTAX_ERROR");
	else if (address->faults & MIME_ADDRESS_NO_DOMAIN)
		complete.domain = SLICE("MISSING_DOMAIN");
	return complete;
}

static void write_mailbox(struct buf *out, const struct mime_address *address)
{
	struct mime_address complete = imap_envelope_complete(address);

	write_for_display(out, complete.name);
	buf_add_char(out, ' ');
	if (complete.route.len > 0)
		imap_envelope_write_text(out, complete.route);
	else
		buf_add(out, SLICE("NIL"));
	buf_add_char(out, ' ');
	imap_envelope_write_text(out, complete.local_part);
	buf_add_char(out, ' ');
	imap_envelope_write_text(out, complete.domain);
}

static void write_address(struct buf *out, const struct mime_address *address)
{
	buf_add_char(out, '(');
	switch (address->kind) {
	case MIME_ADDRESS_MAILBOX:
		write_mailbox(out, address);
		break;
	case MIME_ADDRESS_GROUP_START:
		buf_add(out, SLICE("NIL NIL "));
		imap_envelope_write_text(out, address->name);
		buf_add(out, SLICE(" NIL"));
		break;
	case MIME_ADDRESS_GROUP_END:
		buf_add(out, SLICE("NIL NIL NIL NIL"));
		break;
	}
	buf_add_char(out, ')');
}

static void write_list(struct buf *out, const struct envelope *envelope, enum list_field which)
{
	const struct mime_address_list *list = &envelope->lists[which];

	if (list->all.count == 0 && (which == LIST_SENDER || which == LIST_REPLY_TO))
		list = &envelope->lists[LIST_FROM];
	if (list->all.count == 0) {
		buf_add(out, SLICE("NIL"));
		return;
	}
	buf_add_char(out, '(');
	for (size_t i = 0; i < list->all.count; i++)
		write_address(out, &list->all.items[i]);
	buf_add_char(out, ')');
}

static void read_field(struct envelope *envelope, const struct mime_field *field,
		       size_t *addresses_left)
{
	for (size_t i = 0; i < TEXT_COUNT; i++) {
		if (slice_is(field->name, text_names[i]))
			envelope->texts[i] = *field;
	}
	for (size_t i = 0; i<LIST_COUNT && * addresses_left> 0; i++) {
		struct mime_address_list *list = &envelope->lists[i];
		size_t before = list->all.count;

		if (!slice_is(field->name, list_names[i]))
			continue;
		mime_address_list_parse(list, field->value);
		*addresses_left -= MIN_OF(*addresses_left, list->all.count - before);
	}
}

void imap_envelope_write(struct buf *out, struct slice header, size_t *addresses_left)
{
	struct envelope envelope = {0};
	struct mime_field field;

	while (mime_header_next(&header, &field))
		read_field(&envelope, &field, addresses_left);
	buf_add_char(out, '(');
	imap_envelope_write_field(out, &envelope.texts[TEXT_DATE]);
	buf_add_char(out, ' ');
	write_for_display(out, envelope.texts[TEXT_SUBJECT].value);
	for (enum list_field i = 0; i < LIST_COUNT; i++) {
		buf_add_char(out, ' ');
		write_list(out, &envelope, i);
	}
	buf_add_char(out, ' ');
	imap_envelope_write_field(out, &envelope.texts[TEXT_IN_REPLY_TO]);
	buf_add_char(out, ' ');
	imap_envelope_write_field(out, &envelope.texts[TEXT_MESSAGE_ID]);
	buf_add_char(out, ')');
	for (size_t i = 0; i < LIST_COUNT; i++)
		mime_address_list_free(&envelope.lists[i]);
}
