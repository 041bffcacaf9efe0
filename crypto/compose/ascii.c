/* Encoded words (RFC 2047), encoded parameters (RFC 2231) and A-labels, each where it may stand. */
#include "crypto/compose/ascii.h"

#include "mime/address.h"
#include "mime/charset.h"
#include "mime/parameters.h"
#include "mime/transfer.h"
#include "mime/words.h"

#define BYTES_PER_WORD 30

static const char *const address_fields[] = {
	"From",
	"Sender",
	"Reply-To",
	"To",
	"Cc",
	"Mail-Followup-To",
	"Mail-Reply-To",
	"Resent-From",
	"Resent-Sender",
	"Resent-To",
	"Resent-Cc",
	"Disposition-Notification-To",
	"Return-Receipt-To",
	NULL,
};
static const char *const identifier_fields[] = {
	"Message-ID", "In-Reply-To", "References", "Resent-Message-ID", "Content-ID", NULL,
};

/* RFC 1428 3: bytes in no known charset are kept as they are, for the reader to guess at. */
static void write_text(struct slice text, void (*encode)(struct buf *, struct slice),
		       struct buf *out)
{
	struct buf plain = {0};

	if (mime_is_utf8(text)) {
		mime_words_decode(&plain, text);
		encode(out, buf_slice(&plain));
		buf_clear(&plain);
	} else {
		mime_unfold(&plain, text);
	}
	for (size_t at = 0; at < plain.len; at += BYTES_PER_WORD) {
		buf_add_str(out, at > 0 ? " =?unknown-8bit?b?" : "=?unknown-8bit?b?");
		mime_base64_encode(out, slice_sub(buf_slice(&plain), at, BYTES_PER_WORD));
		buf_add_str(out, "?=");
	}
	buf_free(&plain);
}

static bool add_mailbox(const struct mime_address *mailbox, struct buf *out)
{
	struct slice address = mailbox->addr_spec;
	size_t at = slice_rfind_char(address, '@');
	struct buf text = {0};

	if (mailbox->name.len > 0) {
		write_text(mailbox->name, mime_words_encode_phrase, out);
		buf_add_char(out, ' ');
	}
	bool ok = address.len > 0 && mime_addr_spec_normalize(&text, address);
	struct slice normal = buf_slice(&text);

	buf_printf(out, "<%.*s%.*s>", SLICE_ARG(slice_head(address, at)),
		   SLICE_ARG(slice_skip(normal, slice_rfind_char(normal, '@'))));
	buf_free(&text);
	return ok;
}

static bool write_addresses(struct slice value, struct buf *out)
{
	struct mime_address_list list = {0};

	mime_address_list_parse(&list, value);
	bool ok = !list.malformed;

	for (size_t i = 0; ok && i < list.all.count; i++) {
		if (i > 0)
			buf_add_str(out, ", ");
		ok = add_mailbox(&list.all.items[i], out);
	}
	mime_address_list_free(&list);
	return ok;
}

static bool write_file_names(struct slice value, struct buf *out)
{
	static const char *const names[] = {"name", "filename", NULL};
	struct slice parameters = slice_skip(value, slice_find_char(value, ';'));
	struct buf name = {0};

	mime_parameters_remove(out, value, names);
	for (size_t i = 0; names[i] != NULL; i++) {
		buf_clear(&name);
		if (mime_parameter_get_text(parameters, names[i], &name))
			mime_parameter_write(out, names[i], buf_slice(&name));
	}
	buf_free(&name);
	return mime_is_utf8(value);
}

bool ascii_write_field(const struct mime_field *field, struct buf *out)
{
	bool ok = mime_field_name_is_valid(field->name) &&
		  !slice_is_one_of(field->name, identifier_fields);
	struct buf value = {0};

	if (slice_is_one_of(field->name, address_fields))
		ok = ok && write_addresses(field->value, &value);
	else if (slice_is(field->name, "Content-Type") ||
		 slice_is(field->name, "Content-Disposition"))
		ok = ok && write_file_names(field->value, &value);
	else
		write_text(field->value, mime_words_encode, &value);
	ok = ok && mime_is_ascii(buf_slice(&value));
	if (ok)
		mime_field_write(out, field->name, buf_slice(&value));
	buf_free(&value);
	return ok;
}
