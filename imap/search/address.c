/* Writes address lists back as text, so that comments and odd spacing do not hide a match. */
#include "imap/search/address.h"

#include "imap/envelope.h"
#include "imap/search/collation.h"
#include "mime/address.h"
#include "mime/lexer.h"

static void add_word(struct buf *out, struct slice word, bool allow_dots)
{
	bool bare = word.len > 0;

	for (size_t i = 0; bare && i < word.len; i++)
		bare = mime_is_atom_char(word.data[i]) || (allow_dots && word.data[i] == '.');
	if (bare)
		buf_add(out, word);
	else
		mime_quote(out, word);
}

/* RFC 2047 5: an encoded word cannot stand in quotes. */
static void add_name(struct buf *out, struct slice name)
{
	if (slice_find(name, SLICE("=?")) != SLICE_NONE)
		buf_add(out, name);
	else
		add_word(out, name, false);
}

static void add_mailbox(struct buf *out, const struct mime_address *address)
{
	if (address->name.len > 0) {
		add_name(out, address->name);
		buf_add_char(out, ' ');
	}
	buf_add_char(out, '<');
	if (address->route.len > 0)
		buf_printf(out, "%.*s:", SLICE_ARG(address->route));
	add_word(out, address->local_part, true);
	buf_printf(out, "@%.*s>", SLICE_ARG(address->domain));
}

void imap_address_search_text(struct buf *out, struct slice value)
{
	struct mime_address_list list = {0};
	struct buf text = {0};

	mime_address_list_parse(&list, value);
	for (size_t i = 0; i < list.all.count; i++) {
		const struct mime_address *address = &list.all.items[i];

		if (address->kind == MIME_ADDRESS_GROUP_END) {
			buf_add_char(&text, ';');
			continue;
		}
		if (i > 0)
			buf_add_str(&text,
				    address[-1].kind == MIME_ADDRESS_GROUP_START ? " " : ", ");
		if (address->kind == MIME_ADDRESS_GROUP_START) {
			add_name(&text, address->name);
			buf_add_char(&text, ':');
		} else {
			struct mime_address shown = imap_envelope_complete(address);

			add_mailbox(&text, &shown);
		}
	}
	imap_fold_header(out, buf_slice(&text));
	buf_free(&text);
	mime_address_list_free(&list);
}

/* In ENVELOPE, the start of a group has the group's name for its local part, and nothing else. */
static void add_key(struct buf *out, const struct mime_address *first, bool display)
{
	size_t start = out->len;

	if (first->kind != MIME_ADDRESS_MAILBOX) {
		imap_fold(out, first->name);
		return;
	}
	if (display)
		imap_fold_header(out, first->name);
	if (out->len > start)
		return;
	imap_fold(out, first->local_part);
	if (display) {
		buf_add_char(out, '@');
		imap_fold(out, first->domain);
	}
}

static void add_key_of_first(struct buf *out, struct slice value, bool display)
{
	struct mime_address_list list = {0};

	mime_address_list_parse(&list, value);
	if (list.all.count > 0) {
		struct mime_address first = imap_envelope_complete(&list.all.items[0]);

		add_key(out, &first, display);
	}
	mime_address_list_free(&list);
}

void imap_address_mailbox_key(struct buf *out, struct slice value)
{
	add_key_of_first(out, value, false);
}

void imap_address_display_key(struct buf *out, struct slice value)
{
	add_key_of_first(out, value, true);
}
