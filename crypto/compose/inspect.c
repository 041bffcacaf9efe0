/* Finding what ties a message to encrypted mail, and weighing what the store knew of it. */
#include "crypto/compose/inspect.h"

#include "crypto/compose/limits.h"
#include "crypto/compose/note.h"
#include "crypto/compose/subject.h"
#include "mime/address.h"
#include "mime/header.h"
#include "mime/html.h"
#include "mime/message_id.h"
#include "mime/part.h"
#include "util/pack.h"

#define STATUS_FIELD "Paperknife-Status"
/* How much of a field that is quoted in a body is read. */
#define MAX_QUOTED_FIELD 2048

struct search {
	struct inspection *result;
	size_t count;
	bool refers; /* the header names an earlier message */
};

static const char *const reference_fields[] = {
	"In-Reply-To", "References", "X-Forwarded-Message-Id", "Supersedes", NULL,
};
static const char *const never_mail_types[] = {"image", "audio", "video", "font", NULL};

static void add_clue(struct search *search, enum note_kind kind, struct slice name)
{
	if (search->count == COMPOSE_MAX_CLUES)
		search->result->encloses_view = true;
	else if (note_pack_key(&search->result->clues, kind, name))
		search->count++;
}

static void add_message(struct search *search, struct slice name)
{
	add_clue(search, NOTE_ARRIVED, name);
	add_clue(search, NOTE_SENT, name);
}

static bool add_identifiers(struct search *search, struct slice value)
{
	struct buf id = {0};
	bool any = false;

	while (mime_message_id_next_loose(&value, &id)) {
		add_message(search, buf_slice(&id));
		any = true;
	}
	buf_free(&id);
	return any;
}

static void add_hidden_subject(void *search, struct slice base)
{
	add_clue(search, NOTE_HIDDEN_SUBJECT, base);
}

/* An open Subject is no secret, but it is all that ties some forwards to their source. */
static void add_open_subject(void *context, struct slice base)
{
	struct search *search = context;

	if (!search->refers)
		add_clue(search, NOTE_OPEN_SUBJECT, base);
}

static bool status_says_encrypted(struct slice value)
{
	return slice_starts_with_nocase(value, SLICE("encrypted-only")) ||
	       slice_starts_with_nocase(value, SLICE("signed-and-encrypted"));
}

static void search_header(struct search *search, struct slice message)
{
	struct slice fingerprint = slice_make(search->result->fingerprint, VIEW_FINGERPRINT_SIZE);
	struct slice rest = message;
	struct buf name = {0};
	struct buf subject = {0};
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (slice_is_one_of(field.name, reference_fields))
			search->refers |= add_identifiers(search, field.value);
	}
	note_name_message(message, fingerprint, &name);
	add_message(search, buf_slice(&name));
	add_clue(search, NOTE_DRAFT, buf_slice(&name));

	subject_fold(mime_header_get(message, "Subject"), &subject);
	struct slice folded = buf_slice(&subject);

	add_clue(search, NOTE_DRAFT, subject_base(folded));
	if (slice_starts_with(folded, SLICE(SUBJECT_OVERRIDE)))
		add_clue(search, NOTE_OVERRIDE, subject_base(folded));
	subject_each_repeated(folded, add_hidden_subject, search);
	if (subject_prefix_of(folded) != SUBJECT_PREFIX_NONE)
		subject_each_repeated(folded, add_open_subject, search);
	buf_free(&name);
	buf_free(&subject);
}

static void search_quoted_field(struct search *search, const struct mime_field *field)
{
	struct buf subject = {0};

	if (slice_is(field->name, "Message-ID")) {
		add_identifiers(search, field->value);
	} else if (slice_is(field->name, STATUS_FIELD)) {
		search->result->encloses_view |= status_says_encrypted(field->value);
	} else if (slice_is(field->name, "Subject")) {
		subject_fold(field->value, &subject);
		add_hidden_subject(search, subject_base(buf_slice(&subject)));
		add_open_subject(search, subject_base(buf_slice(&subject)));
	}
	buf_free(&subject);
}

/* The header of an enclosed message, be it attached under any type, forwarded inline or quoted. */
static void search_text(struct search *search, struct slice text)
{
	struct slice rest = text;
	struct slice line;
	struct mime_field field;

	while (slice_next_line(&rest, &line)) {
		while (line.len > 0 && (line.data[0] == '>' || ascii_is_blank(line.data[0])))
			line = slice_skip(line, 1);
		if (slice_find_char(slice_head(line, sizeof(STATUS_FIELD)), ':') == SLICE_NONE)
			continue;
		struct slice onward =
			slice_sub(text, (size_t)(line.data - text.data), MAX_QUOTED_FIELD);

		if (mime_header_next(&onward, &field))
			search_quoted_field(search, &field);
	}
}

/* The length of `html` up to the next tag that ends a line on the screen. */
static size_t html_line_length(struct slice html)
{
	static const struct slice breaks[] = {
		SLICE_INIT("<br"),  SLICE_INIT("<p"),	 SLICE_INIT("</p"),
		SLICE_INIT("<div"), SLICE_INIT("</div"), SLICE_INIT("</tr"),
	};

	for (size_t at = 1; at < html.len; at++) {
		for (size_t i = 0; html.data[at] == '<' && i < COUNT_OF(breaks); i++) {
			if (slice_starts_with_nocase(slice_skip(html, at), breaks[i]))
				return at;
		}
	}
	return html.len;
}

/* Lines end at tags, or inside <pre> at line ends. Each is read both ways. */
static void search_html(struct search *search, struct slice html)
{
	struct buf text = {0};

	while (html.len > 0) {
		size_t len = html_line_length(html);

		buf_clear(&text);
		mime_html_to_text(&text, slice_head(html, len));
		search_text(search, buf_slice(&text));
		for (size_t i = 0; i < text.len; i++) {
			if (ascii_is_space(text.data[i]))
				text.data[i] = ' ';
		}
		search_text(search, buf_slice(&text));
		html = slice_skip(html, len);
	}
	buf_free(&text);
}

static void search_leaf(struct search *search, const struct mime_part *part)
{
	struct buf decoded = {0};
	struct buf text = {0};

	if (mime_content_type_is(&part->type, "text", "html")) {
		mime_part_text(&decoded, part);
		search_html(search, buf_slice(&decoded));
	} else if (mime_content_type_is(&part->type, "text", NULL)) {
		mime_part_text(&text, part);
		search_text(search, buf_slice(&text));
	} else if (!slice_is_one_of(part->type.type, never_mail_types)) {
		search_text(search, mime_decoded(part->encoding, part->body, &decoded));
	}
	buf_free(&decoded);
	buf_free(&text);
}

static void search_body(struct search *search, struct slice message)
{
	struct mime_tree tree;
	struct buf name = {0};

	mime_tree_parse(message, &tree);
	for (size_t i = 0; i < tree.count; i++) {
		const struct mime_part *part = &tree.parts[i];

		if (part->parent != NULL && part->parent->kind == MIME_PART_MESSAGE) {
			buf_clear(&name);
			note_name_message(part->entity, SLICE(""), &name);
			add_message(search, buf_slice(&name));
			search_text(search, part->header);
		}
		if (part->child_count == 0 || mime_encoding_transforms(part->encoding))
			search_leaf(search, part);
	}
	mime_tree_free(&tree);
	buf_free(&name);
}

static void list_recipients(struct slice header, struct buf *out)
{
	static const char *const fields[2][3] = {{"To", "Cc", "Bcc"},
						 {"Resent-To", "Resent-Cc", "Resent-Bcc"}};
	bool resent = mime_header_count(header, "Resent-From") > 0;
	struct mime_address_list list = {0};

	for (size_t i = 0; i < COUNT_OF(fields[resent]); i++)
		mime_address_list_parse_fields(&list, header, fields[resent][i]);
	for (size_t i = 0; i < list.all.count; i++) {
		if (list.all.items[i].addr_spec.len > 0)
			pack_bytes(out, list.all.items[i].addr_spec);
	}
	mime_address_list_free(&list);
}

void inspect_message(struct slice message, struct inspection *inspection_r)
{
	struct search search = {.result = inspection_r};

	*inspection_r = (struct inspection){0};
	view_fingerprint(message, inspection_r->fingerprint);
	search_header(&search, message);
	search_body(&search, message);
	list_recipients(message, &inspection_r->recipients);
}

void inspection_free(struct inspection *inspection)
{
	buf_free(&inspection->clues);
	buf_free(&inspection->recipients);
}

void inspect_ancestry(struct slice message, bool encloses_view, struct slice notes,
		      struct ancestry *ancestry_r)
{
	struct unpack in = unpack_start(notes);
	struct buf name = {0};
	bool harmless_draft = false;

	*ancestry_r = (struct ancestry){.confidential = encloses_view};
	note_name_message(message, SLICE(""), &name);
	while (unpack_more(&in)) {
		struct unpack key = unpack_start(unpack_bytes(&in));
		struct slice secrets = unpack_bytes(&in);
		enum note_kind kind = unpack_u8(&key);
		bool itself = slice_equal(key.rest, buf_slice(&name));

		if (kind == NOTE_DRAFT) {
			harmless_draft = true;
		} else if (kind == NOTE_OVERRIDE) {
			ancestry_r->user_overrode = true;
		} else if (kind == NOTE_SENT && itself) {
			/* The user's own words: they may send them again to someone else. */
			ancestry_r->was_encrypted = true;
		} else {
			ancestry_r->confidential = true;
			ancestry_r->is_view |= kind == NOTE_ARRIVED && itself;
			buf_add(&ancestry_r->secrets, secrets);
		}
	}
	/* A view that this store never saw, or one whose Message-ID the client replaced. */
	if (status_says_encrypted(mime_header_get(message, STATUS_FIELD))) {
		ancestry_r->was_encrypted = true;
		ancestry_r->was_harmless_draft = harmless_draft;
		ancestry_r->is_view |= !harmless_draft;
		ancestry_r->confidential |= !harmless_draft;
	}
	buf_free(&name);
}
