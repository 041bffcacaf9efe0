/* Parses the items of a FETCH command and makes their reply labels. */
#include "imap/fetch_items.h"

#include "imap/content_limits.h"
#include "imap/scan.h"
#include "imap/write.h"
#include "mime/limits.h"

enum syntax {
	SYNTAX_BARE,
	SYNTAX_MODIFIERS, /* PREVIEW (LAZY) */
	SYNTAX_SECTION,	  /* [section], then perhaps <partial> */
};

struct item_type {
	const char *name;
	const char *label;
	enum syntax syntax;
	enum imap_fetch_kind kind;
	enum imap_section_text text;
	bool binary;
	bool sets_seen;
};

static const struct item_type item_types[] = {
	{"RFC822.SIZE", "RFC822.SIZE", SYNTAX_BARE, .kind = IMAP_FETCH_SIZE},
	{"ENVELOPE", "ENVELOPE", SYNTAX_BARE, .kind = IMAP_FETCH_ENVELOPE},
	{"BODY", "BODY", SYNTAX_BARE, .kind = IMAP_FETCH_BODY},
	{"BODYSTRUCTURE", "BODYSTRUCTURE", SYNTAX_BARE, .kind = IMAP_FETCH_BODYSTRUCTURE},
	{"PREVIEW", "PREVIEW", SYNTAX_MODIFIERS, .kind = IMAP_FETCH_PREVIEW},
	{"RFC822", "RFC822", SYNTAX_BARE, IMAP_FETCH_SECTION, .sets_seen = true},
	{"RFC822.TEXT", "RFC822.TEXT", SYNTAX_BARE, IMAP_FETCH_SECTION, IMAP_SECTION_TEXT,
	 .sets_seen = true},
	{"RFC822.HEADER", "RFC822.HEADER", SYNTAX_BARE, IMAP_FETCH_SECTION,
	 .text = IMAP_SECTION_HEADER},
	/* These two are from RFC 1730. Outlook is said to send the first still. */
	{"RFC822.PEEK", "RFC822", SYNTAX_BARE, .kind = IMAP_FETCH_SECTION},
	{"RFC822.TEXT.PEEK", "RFC822.TEXT", SYNTAX_BARE, IMAP_FETCH_SECTION,
	 .text = IMAP_SECTION_TEXT},
	{"BODY", "BODY", SYNTAX_SECTION, IMAP_FETCH_SECTION, .sets_seen = true},
	{"BODY.PEEK", "BODY", SYNTAX_SECTION, .kind = IMAP_FETCH_SECTION},
	{"BINARY", "BINARY", SYNTAX_SECTION, IMAP_FETCH_SECTION, .binary = true, .sets_seen = true},
	{"BINARY.PEEK", "BINARY", SYNTAX_SECTION, IMAP_FETCH_SECTION, .binary = true},
	{"BINARY.SIZE", "BINARY.SIZE", SYNTAX_SECTION, IMAP_FETCH_BINARY_SIZE, .binary = true},
};

/* Any other bare name is the server's to answer or refuse; these would come from the stored form.
 */
static const char *const refused_names[] = {"SNIPPET", "BODYPARTSTRUCTURE", "RFC822.HEADER.LINES",
					    "RFC822.HEADER.LINES.NOT", NULL};

static const struct {
	const char *name;
	const char *items;
} macros[] = {
	{"FAST", "(FLAGS INTERNALDATE RFC822.SIZE)"},
	{"ALL", "(FLAGS INTERNALDATE RFC822.SIZE ENVELOPE)"},
	{"FULL", "(FLAGS INTERNALDATE RFC822.SIZE ENVELOPE BODY)"},
};

static const char *const section_texts[] = {
	[IMAP_SECTION_WHOLE] = "",
	[IMAP_SECTION_HEADER] = "HEADER",
	[IMAP_SECTION_FIELDS] = "HEADER.FIELDS",
	[IMAP_SECTION_FIELDS_NOT] = "HEADER.FIELDS.NOT",
	[IMAP_SECTION_TEXT] = "TEXT",
	[IMAP_SECTION_MIME] = "MIME",
};

static const struct item_type *find_type(struct slice name, bool has_section)
{
	for (size_t i = 0; i < COUNT_OF(item_types); i++) {
		if ((item_types[i].syntax == SYNTAX_SECTION) == has_section &&
		    slice_is(name, item_types[i].name))
			return &item_types[i];
	}
	return NULL;
}

static void add_upper(struct buf *out, struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		char c = text.data[i];

		buf_add_char(out, (char)(c >= 'a' && c <= 'z' ? c - ('a' - 'A') : c));
	}
}

/* Reads "1.2.HEADER", which may be empty. */
static bool parse_specifier(struct slice specifier, struct imap_section *section)
{
	struct slice number_text;
	uint64_t number;

	if (slice_ends_with(specifier, SLICE(".")))
		return false;
	while (specifier.len > 0 && ascii_is_digit(specifier.data[0])) {
		slice_next_token(&specifier, '.', &number_text);
		if (!slice_to_u64(number_text, UINT32_MAX, &number) || number == 0 ||
		    section->path.count > MIME_MAX_DEPTH)
			return false;
		*ARRAY_PUSH(&section->path) = (uint32_t)number;
	}
	for (size_t i = 0; i < COUNT_OF(section_texts); i++) {
		if (slice_is(specifier, section_texts[i])) {
			section->text = (enum imap_section_text)i;
			return section->text != IMAP_SECTION_MIME || section->path.count > 0;
		}
	}
	return false;
}

/* Clients find their answer by its label, so it repeats each name in order, quoted if it was. */
static bool parse_field_name(struct imap_scan *scan, struct imap_fetch_item *item)
{
	struct buf scratch = {0}, upper = {0};
	struct slice name;
	bool bare = imap_scan_peek(scan) != '"' && imap_scan_peek(scan) != '{';
	bool ok = imap_scan_astring(scan, &scratch, &name);

	if (ok) {
		imap_field_set_add(&item->section.fields, name);
		add_upper(bare ? &item->label : &upper, name);
		if (!bare)
			imap_write_string(&item->label, buf_slice(&upper));
	}
	buf_free(&scratch);
	buf_free(&upper);
	return ok;
}

static bool parse_field_names(struct imap_scan *scan, struct imap_fetch_item *item)
{
	imap_scan_space(scan);
	if (!imap_scan_char(scan, '('))
		return false;
	buf_add(&item->label, SLICE(" ("));
	imap_scan_space(scan);
	while (parse_field_name(scan, item)) {
		bool spaced = imap_scan_space(scan);

		if (imap_scan_char(scan, ')')) {
			buf_add_char(&item->label, ')');
			imap_field_set_finish(&item->section.fields);
			return true;
		}
		if (!spaced)
			break;
		buf_add_char(&item->label, ' ');
	}
	return false;
}

/* After the "[". */
static bool parse_section(struct imap_scan *scan, struct imap_fetch_item *item)
{
	struct imap_section *section = &item->section;
	struct slice specifier = {0};

	if (imap_scan_peek(scan) != ']' && !imap_scan_atom(scan, &specifier))
		return false;
	buf_add_char(&item->label, '[');
	add_upper(&item->label, specifier);
	if (!parse_specifier(specifier, section))
		return false;
	if ((section->text == IMAP_SECTION_FIELDS || section->text == IMAP_SECTION_FIELDS_NOT) &&
	    !parse_field_names(scan, item))
		return false;
	buf_add_char(&item->label, ']');
	return imap_scan_char(scan, ']');
}

/* After the "<". Like Dovecot, it takes an origin with no length to mean all the rest. */
static bool parse_partial(struct imap_scan *scan, struct imap_fetch_item *item)
{
	struct imap_section *section = &item->section;

	section->partial = true;
	section->length = UINT64_MAX;
	if (!imap_scan_u64(scan, &section->origin) ||
	    (imap_scan_char(scan, '.') && !imap_scan_u64(scan, &section->length)))
		return false;
	buf_add_char(&item->label, '<');
	buf_add_u64(&item->label, section->origin);
	buf_add_char(&item->label, '>');
	return imap_scan_char(scan, '>') && item->kind != IMAP_FETCH_BINARY_SIZE;
}

/*
 * RFC 8970 4.1: LAZY allows NIL for a preview that is not at hand, and ours always is. Any other
 * list is left for the caller, as after a lone PREVIEW it holds the command's own modifiers.
 */
static void skip_preview_modifiers(struct imap_scan *scan)
{
	struct imap_scan ahead = *scan;

	if (imap_scan_space(&ahead) && imap_scan_char(&ahead, '(') &&
	    imap_scan_word(&ahead, "LAZY") && imap_scan_char(&ahead, ')'))
		*scan = ahead;
}

static unsigned needs_of(const struct imap_fetch_item *item)
{
	switch (item->kind) {
	case IMAP_FETCH_SERVER:
		return IMAP_NEED_SERVER;
	case IMAP_FETCH_SIZE:
		return IMAP_NEED_LISTING;
	case IMAP_FETCH_SECTION:
	case IMAP_FETCH_BINARY_SIZE:
		return imap_section_is_header(&item->section)
			       ? IMAP_NEED_LISTING
			       : IMAP_NEED_STRUCTURE | IMAP_NEED_VIEW;
	default:
		return IMAP_NEED_STRUCTURE;
	}
}

static bool parse_content_item(struct imap_scan *scan, const struct item_type *type,
			       struct imap_fetch_item *item, struct error *error_r)
{
	item->kind = type->kind;
	item->sets_seen = type->sets_seen;
	item->section.text = type->text;
	item->section.binary = type->binary;
	buf_add_str(&item->label, type->label);
	if (type->syntax == SYNTAX_MODIFIERS)
		skip_preview_modifiers(scan);
	if (type->syntax != SYNTAX_SECTION)
		return true;
	if (!parse_section(scan, item))
		return error_set(error_r, "Invalid section after %s; write it as in %s[1.2]",
				 type->name, type->name);
	if (imap_scan_char(scan, '<') && !parse_partial(scan, item))
		return error_set(error_r, "Invalid partial range after %s; write <origin.length>",
				 type->name);
	return true;
}

static bool parse_item(struct imap_scan *scan, struct imap_fetch_items *items,
		       struct error *error_r)
{
	struct slice from = scan->rest;
	const struct item_type *type;
	struct imap_fetch_item *item;
	struct slice name;
	bool has_section;

	if (items->all.count == IMAP_MAX_FETCH_ITEMS)
		return error_set(error_r, "More than %d FETCH items; split the command",
				 IMAP_MAX_FETCH_ITEMS);
	if (!imap_scan_atom(scan, &name))
		return error_set(error_r, "Expected a FETCH item");
	has_section = imap_scan_char(scan, '[');
	type = find_type(name, has_section);
	if (type == NULL &&
	    (has_section || slice_is_one_of(name, refused_names) || find_type(name, true) != NULL))
		return error_set(error_r, "Unsupported FETCH item %.*s",
				 SLICE_ARG(slice_head(name, 64)));
	item = ARRAY_PUSH(&items->all);
	if (type == NULL)
		add_upper(&item->label, name);
	else if (!parse_content_item(scan, type, item, error_r))
		return false;
	buf_add(&item->request, slice_head(from, from.len - scan->rest.len));
	item->needs = needs_of(item);
	items->needs |= item->needs;
	items->sets_seen = items->sets_seen || item->sets_seen;
	return true;
}

static bool is_at_macro(struct imap_scan scan)
{
	for (size_t i = 0; i < COUNT_OF(macros); i++) {
		if (imap_scan_word(&scan, macros[i].name))
			return true;
	}
	return false;
}

static bool parse_list(struct imap_scan *scan, struct imap_fetch_items *items,
		       struct error *error_r)
{
	if (!imap_scan_char(scan, '('))
		return parse_item(scan, items, error_r);
	imap_scan_space(scan);
	for (;;) {
		bool spaced;

		/* A server that took it there would answer from the stored form. */
		if (is_at_macro(*scan))
			return error_set(error_r,
					 "A FETCH macro must stand alone, outside parentheses");
		if (!parse_item(scan, items, error_r))
			return false;
		spaced = imap_scan_space(scan);
		if (imap_scan_char(scan, ')'))
			return true;
		if (!spaced)
			return error_set(error_r, "Expected a space or ')' after a FETCH item");
	}
}

static bool parse_macro_or_list(struct imap_scan *scan, struct imap_fetch_items *items,
				struct error *error_r)
{
	for (size_t i = 0; i < COUNT_OF(macros); i++) {
		struct imap_scan expansion = imap_scan_start(slice_of(macros[i].items));

		if (imap_scan_word(scan, macros[i].name))
			return parse_list(&expansion, items, error_r);
	}
	return parse_list(scan, items, error_r);
}

bool imap_fetch_items_parse(struct slice *rest, struct imap_fetch_items *items_r,
			    struct error *error_r)
{
	struct imap_scan scan = imap_scan_start(*rest);

	*items_r = (struct imap_fetch_items){0};
	if (!parse_macro_or_list(&scan, items_r, error_r)) {
		imap_fetch_items_free(items_r);
		return false;
	}
	*rest = scan.rest;
	return true;
}

void imap_fetch_items_free(struct imap_fetch_items *items)
{
	for (size_t i = 0; i < items->all.count; i++) {
		buf_free(&items->all.items[i].request);
		buf_free(&items->all.items[i].label);
		imap_section_free(&items->all.items[i].section);
	}
	free(items->all.items);
	*items = (struct imap_fetch_items){0};
}

void imap_fetch_item_announce(struct buf *out, const struct imap_fetch_item *item,
			      struct slice data)
{
	buf_add(out, buf_slice(&item->label));
	buf_add_char(out, ' ');
	/* RFC 3516 4.3: literal8 only where a NUL calls for it. */
	imap_write_literal_size(out, data.len,
				item->section.binary && slice_find_char(data, '\0') != SLICE_NONE);
}
