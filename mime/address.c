/*
 * Address lists. A broken mailbox keeps the pieces that Dovecot would show of it in an ENVELOPE,
 * and its faults, so that callers who decide on trust or on recipients can refuse it.
 */
#include "mime/address.h"

#include "mime/charset.h"
#include "mime/header.h"
#include "mime/lexer.h"
#include "mime/limits.h"

#include <idn2.h>

struct parser {
	struct mime_lexer lexer;
	struct mime_address_list *list;
	/* The entry being read. */
	struct buf name, route, local_part, domain;
	bool has_name;
	unsigned faults;
};

static void add_addr_spec(struct buf *out, struct slice local_part, struct slice domain)
{
	if (mime_is_atoms(local_part, '.'))
		buf_add(out, local_part);
	else
		mime_quote(out, local_part);
	buf_add_char(out, '@');
	buf_add(out, domain);
}

static void entry_start(struct parser *parser)
{
	buf_clear(&parser->name);
	buf_clear(&parser->route);
	buf_clear(&parser->local_part);
	buf_clear(&parser->domain);
	parser->has_name = false;
	parser->faults = MIME_ADDRESS_NO_LOCAL_PART | MIME_ADDRESS_NO_DOMAIN;
}

static struct slice take_piece(struct slice *rest, size_t len)
{
	struct slice piece = slice_head(*rest, len);

	*rest = slice_skip(*rest, len);
	return piece;
}

static void entry_store(const struct parser *parser, struct mime_address *address)
{
	struct buf *storage = &address->storage;
	struct slice rest;

	buf_reserve(storage, 1);
	buf_add(storage, buf_slice(&parser->name));
	buf_add(storage, buf_slice(&parser->route));
	buf_add(storage, buf_slice(&parser->local_part));
	buf_add(storage, buf_slice(&parser->domain));
	if (address->kind == MIME_ADDRESS_MAILBOX && address->faults == 0)
		add_addr_spec(storage, buf_slice(&parser->local_part), buf_slice(&parser->domain));
	rest = buf_slice(storage);
	if (parser->has_name)
		address->name = take_piece(&rest, parser->name.len);
	address->route = take_piece(&rest, parser->route.len);
	address->local_part = take_piece(&rest, parser->local_part.len);
	address->domain = take_piece(&rest, parser->domain.len);
	address->addr_spec = rest;
}

static void entry_finish(struct parser *parser, enum mime_address_kind kind)
{
	struct mime_address *address = ARRAY_PUSH(&parser->list->all);

	address->kind = kind;
	address->faults = kind == MIME_ADDRESS_MAILBOX ? parser->faults : 0;
	if (address->faults != 0)
		parser->list->malformed = true;
	if (!parser->has_name)
		buf_clear(&parser->name);
	entry_store(parser, address);
	entry_start(parser);
}

static bool read_local_part(struct parser *parser)
{
	if (!mime_lexer_local_part(&parser->lexer, &parser->local_part)) {
		buf_clear(&parser->local_part);
		return false;
	}
	parser->faults &= ~(unsigned)MIME_ADDRESS_NO_LOCAL_PART;
	return true;
}

/* After the "@". */
static bool read_domain(struct parser *parser)
{
	if (!mime_lexer_skip(&parser->lexer) ||
	    !mime_lexer_domain(&parser->lexer, &parser->domain)) {
		buf_clear(&parser->domain);
		return false;
	}
	parser->faults &= ~(unsigned)MIME_ADDRESS_NO_DOMAIN;
	return true;
}

/* RFC 5322 4.4: "@a,@b:" */
static bool read_route(struct mime_lexer *lexer, struct buf *out)
{
	while (mime_lexer_take(lexer, '@')) {
		buf_add(out, out->len > 0 ? SLICE(",@") : SLICE("@"));
		if (!mime_lexer_skip(lexer) || !mime_lexer_domain(lexer, out))
			return false;
		while (mime_lexer_skip(lexer) && mime_lexer_take(lexer, ','))
			continue;
	}
	return mime_lexer_take(lexer, ':');
}

/* After the "<". */
static bool read_angle_addr(struct parser *parser)
{
	struct mime_lexer *lexer = &parser->lexer;

	mime_lexer_skip(lexer);
	if (mime_lexer_at(lexer, '@') && !read_route(lexer, &parser->route)) {
		buf_clear(&parser->route);
		parser->faults |= MIME_ADDRESS_BAD_ROUTE;
	}
	mime_lexer_skip(lexer);
	if (!mime_lexer_at(lexer, '>')) {
		if (!read_local_part(parser) ||
		    (mime_lexer_take(lexer, '@') && !read_domain(parser)))
			return false;
	}
	return mime_lexer_take(lexer, '>') && mime_lexer_skip(lexer);
}

/* With no "@", a lone atom is a user on this host; several words, or a quoted one, are a name. */
static void read_bare_words(struct parser *parser, bool quoted)
{
	size_t first_word;

	buf_add_char(&parser->name, ' ');
	first_word = parser->name.len;
	mime_lexer_phrase(&parser->lexer, &parser->name);
	if (parser->name.len == first_word) {
		buf_truncate(&parser->name, first_word - 1);
		if (!quoted || (parser->faults & MIME_ADDRESS_NO_LOCAL_PART) != 0)
			return;
	}
	parser->has_name = true;
}

static void read_addr_spec(struct parser *parser)
{
	struct mime_lexer *lexer = &parser->lexer;
	bool quoted = mime_lexer_at(lexer, '"');
	bool has_at;

	lexer->comment = (struct slice){0};
	buf_clear(&parser->name);
	if (mime_lexer_local_part(lexer, &parser->name)) {
		buf_add(&parser->local_part, buf_slice(&parser->name));
		parser->faults &= ~(unsigned)MIME_ADDRESS_NO_LOCAL_PART;
	}
	has_at = mime_lexer_take(lexer, '@');
	if (has_at)
		read_domain(parser);
	if (lexer->comment.len > 0) {
		buf_clear(&parser->name);
		mime_unquote(&parser->name, lexer->comment);
		parser->has_name = true;
	} else if (!has_at) {
		read_bare_words(parser, quoted);
		if (parser->has_name) {
			buf_clear(&parser->local_part);
			parser->faults |= MIME_ADDRESS_NO_LOCAL_PART;
		}
	}
}

/* Reads a display name and the byte after it. If they are not there, reads nothing. */
static bool read_name_before(struct parser *parser, char next)
{
	struct mime_lexer ahead = parser->lexer;

	buf_clear(&parser->name);
	if (!mime_lexer_phrase(&ahead, &parser->name) || !mime_lexer_take(&ahead, next))
		return false;
	parser->lexer = ahead;
	return true;
}

static void read_mailbox(struct parser *parser)
{
	if (read_name_before(parser, '<')) {
		parser->has_name = parser->name.len > 0;
		if (!read_angle_addr(parser))
			parser->faults |= MIME_ADDRESS_BAD_BRACKETS;
	} else {
		read_addr_spec(parser);
	}
	entry_finish(parser, MIME_ADDRESS_MAILBOX);
}

/* Passes what lies before the next entry, and tells whether there is one, and room for it. */
static bool has_more(struct parser *parser)
{
	if (!mime_lexer_skip(&parser->lexer))
		parser->list->malformed = true;
	return !mime_lexer_done(&parser->lexer) && parser->list->all.count < MIME_MAX_ADDRESSES;
}

/* After the ":". */
static void read_group(struct parser *parser)
{
	struct mime_lexer *lexer = &parser->lexer;

	parser->has_name = true;
	entry_finish(parser, MIME_ADDRESS_GROUP_START);
	if (has_more(parser) && !mime_lexer_at(lexer, ';')) {
		do
			read_mailbox(parser);
		while (mime_lexer_take(lexer, ',') && has_more(parser));
	}
	if (!mime_lexer_take(lexer, ';') || !mime_lexer_skip(lexer))
		parser->list->malformed = true;
	entry_finish(parser, MIME_ADDRESS_GROUP_END);
}

void mime_address_list_parse(struct mime_address_list *list, struct slice value)
{
	struct parser parser = {.lexer = mime_lexer_start(value), .list = list};

	entry_start(&parser);
	while (has_more(&parser)) {
		if (read_name_before(&parser, ':'))
			read_group(&parser);
		else
			read_mailbox(&parser);
		if (!mime_lexer_take(&parser.lexer, ','))
			break;
		/* A comment that never ends may hide an address: it stands as a broken one. */
		if (!mime_lexer_skip(&parser.lexer))
			entry_finish(&parser, MIME_ADDRESS_MAILBOX);
	}
	if (!mime_lexer_done(&parser.lexer))
		list->malformed = true;
	buf_free(&parser.name);
	buf_free(&parser.route);
	buf_free(&parser.local_part);
	buf_free(&parser.domain);
}

void mime_address_list_parse_fields(struct mime_address_list *list, struct slice header,
				    const char *name)
{
	struct mime_field field;

	while (mime_header_next_named(&header, name, &field))
		mime_address_list_parse(list, field.value);
}

void mime_address_list_free(struct mime_address_list *list)
{
	for (size_t i = 0; i < list->all.count; i++)
		buf_free(&list->all.items[i].storage);
	ARRAY_FREE(&list->all);
	list->malformed = false;
}

bool mime_address_parse_single(struct slice value, struct buf *out)
{
	struct mime_address_list list = {0};
	bool single;

	mime_address_list_parse(&list, value);
	single = !list.malformed && list.all.count == 1;
	if (single)
		buf_add(out, list.all.items[0].addr_spec);
	mime_address_list_free(&list);
	return single;
}

/* RFC 9788 4.4.5: only a domain with a U-label is converted. */
static bool domain_to_ascii(struct buf *domain)
{
	char *ascii = NULL;
	bool valid;

	if (mime_is_ascii(buf_slice(domain)))
		return true;
	if (idn2_to_ascii_8z(buf_cstr(domain), &ascii, IDN2_NONTRANSITIONAL) != IDN2_OK)
		return false;
	/* The mapping can turn a letter's look-alike into "@" or a space. */
	valid = mime_is_atoms(slice_of(ascii), '.');
	buf_set(domain, slice_of(ascii));
	idn2_free(ascii);
	return valid;
}

static bool has_control(struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if ((unsigned char)text.data[i] < ' ' || text.data[i] == 127)
			return true;
	}
	return false;
}

bool mime_addr_spec_normalize(struct buf *out, struct slice addr_spec)
{
	struct mime_lexer lexer = mime_lexer_start(addr_spec);
	struct buf local_part = {0}, domain = {0}, normal = {0};
	bool valid = !has_control(addr_spec) && mime_lexer_local_part(&lexer, &local_part) &&
		     mime_lexer_take(&lexer, '@') && mime_lexer_domain(&lexer, &domain) &&
		     mime_lexer_done(&lexer) && lexer.comment.data == NULL &&
		     domain_to_ascii(&domain);

	if (valid) {
		add_addr_spec(&normal, buf_slice(&local_part), buf_slice(&domain));
		buf_add_lower(out, buf_slice(&normal));
	}
	buf_free(&local_part);
	buf_free(&domain);
	buf_free(&normal);
	return valid;
}

bool mime_addr_spec_equal(struct slice a, struct slice b)
{
	struct buf normal_a = {0}, normal_b = {0};
	bool equal = mime_addr_spec_normalize(&normal_a, a) &&
		     mime_addr_spec_normalize(&normal_b, b) &&
		     slice_equal(buf_slice(&normal_a), buf_slice(&normal_b));

	buf_free(&normal_a);
	buf_free(&normal_b);
	return equal;
}
