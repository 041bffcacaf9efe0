/* The body of a view: a walk over the part tree that edits a few kinds of part. */
#include "crypto/view/body.h"

#include "crypto/engine/smime.h"
#include "crypto/scheme/first_edition.h"
#include "crypto/scheme/legacy_display.h"
#include "crypto/scheme/pep.h"
#include "crypto/view/envelope.h"
#include "crypto/view/fields.h"
#include "crypto/view/inert.h"
#include "crypto/view/limits.h"
#include "mime/html.h"
#include "mime/limits.h"
#include "mime/lines.h"
#include "mime/parameters.h"

struct writer {
	struct buf *out;
	const struct body_style *style;
	size_t unwrapped_count;
};

/* How a part's Content-* fields are to differ from what arrived. */
struct relabel {
	bool omit_protection_parameters;
	bool as_mixed;
	bool content_changed;
	bool as_base64;
};

static void write_entity(struct writer *writer, const struct mime_part *part, unsigned rules);

static void write_content_type(struct buf *out, const struct mime_field *field,
			       const struct mime_part *part, struct relabel relabel)
{
	static const char *const protection[] = {"hp", "hp-legacy-display", "protected-headers",
						 NULL};
	static const char *const none[] = {NULL};
	const char *const *omitted = relabel.omit_protection_parameters ? protection : none;
	struct buf value = {0};

	if (relabel.as_mixed)
		buf_add_str(&value, "multipart/mixed");
	if (mime_parameters_remove(&value, relabel.as_mixed ? part->type.parameters : field->value,
				   omitted) ||
	    relabel.as_mixed)
		mime_field_write(out, field->name, buf_slice(&value));
	else
		field_pass(out, field);
	buf_free(&value);
}

static bool is_content_field(struct slice name)
{
	return slice_starts_with_nocase(name, SLICE("Content-"));
}

static bool is_outdated(struct slice name, struct relabel relabel)
{
	return slice_is(name, "Content-Length") ||
	       (relabel.content_changed && slice_is(name, "Content-MD5")) ||
	       (relabel.as_base64 && slice_is(name, "Content-Transfer-Encoding"));
}

static void write_content_fields(struct buf *out, const struct mime_part *part,
				 struct relabel relabel)
{
	struct slice rest = part->header;
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (slice_is(field.name, "Content-Type"))
			write_content_type(out, &field, part, relabel);
		else if (is_content_field(field.name) && !is_outdated(field.name, relabel))
			field_pass(out, &field);
	}
	if (relabel.as_base64)
		buf_add_str(out, "Content-Transfer-Encoding: base64\r\n");
	buf_add_str(out, "\r\n");
}

/* Whether content has no lines, so that CRLF line ends or an IMAP literal would spoil it. */
static bool is_binary(const struct mime_part *part, struct slice content)
{
	if (mime_encoding_transforms(part->encoding) || part->encoding == MIME_ENCODING_UNKNOWN)
		return false;
	return slice_find_char(content, '\0') != SLICE_NONE ||
	       (part->encoding == MIME_ENCODING_BINARY &&
		!mime_content_type_is(&part->type, "text", NULL) && !mime_is_crlf(content));
}

/* Appends the part's decoded content, if there is something to omit from it. */
static bool edit_text(struct buf *out, const struct body_style *style, const struct mime_part *part,
		      unsigned rules)
{
	bool element = (rules & BODY_OMIT_LEGACY_DISPLAY) != 0 && legacy_display_has_element(part);
	bool maybe_marker = (rules & BODY_OMIT_PEP_MARKER) != 0 &&
			    mime_content_type_is(&part->type, "text", "plain");

	if (!element && !maybe_marker)
		return false;

	struct buf canonical = {0};
	struct buf decoded = {0};
	struct slice body =
		is_binary(part, part->body) ? part->body : mime_as_crlf(part->body, &canonical);
	struct slice content = mime_decoded(part->encoding, body, &decoded);
	bool edited = element ||
		      (style->edition == VIEW_EDITION_FIRST ? first_edition_has_pep_marker(content)
							    : pep_text_has_marker(content));

	if (edited)
		legacy_display_omit_element(out, part, content, element ? style->repeated : NULL);
	buf_free(&canonical);
	buf_free(&decoded);
	return edited;
}

static void write_leaf(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	struct buf *out = writer->out;
	struct buf edited = {0};
	struct relabel relabel = {
		.omit_protection_parameters = (rules & BODY_PAYLOAD) != 0,
		.content_changed = edit_text(&edited, writer->style, part, rules),
	};
	struct slice content = relabel.content_changed ? buf_slice(&edited) : part->body;

	relabel.as_base64 = is_binary(part, content);
	write_content_fields(out, part, relabel);
	if (relabel.as_base64)
		mime_base64_encode_lines(out, content);
	else if (relabel.content_changed)
		mime_encode(out, part->encoding, content);
	else
		mime_add_crlf(out, content);
	buf_free(&edited);
}

static void write_inert(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	struct buf content = {0};

	if (!edit_text(&content, writer->style, part, rules))
		mime_decode(&content, part->encoding, part->body);
	inert_write_part(writer->out, part, buf_slice(&content));
	buf_free(&content);
}

/* Whether a client would hide an attachment that HTML has become, here or further down. */
static bool may_hide_html(const struct mime_part *part)
{
	static const char *const hiding[] = {"alternative", "related", NULL};

	if (!slice_is_one_of(part->type.subtype, hiding))
		return false;
	for (const struct mime_part *child = part->children; child != NULL; child = child->next) {
		if (child->kind != MIME_PART_LEAF || inert_is_needed(child))
			return true;
	}
	return false;
}

static void write_children(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	struct slice rest = part->body;

	/* RFC 9787 6.3: the protections of a forwarded message are its own. */
	if (part->kind == MIME_PART_MESSAGE)
		rules &= BODY_MAKE_HTML_INERT;

	for (const struct mime_part *child = part->children; child != NULL; child = child->next) {
		if (child->entity.len == 0)
			continue;

		size_t offset = (size_t)(child->entity.data - rest.data);

		mime_add_crlf(writer->out, slice_head(rest, offset));
		write_entity(writer, child, rules);
		rest = slice_skip(rest, offset + child->entity.len);
	}
	mime_add_crlf(writer->out, rest);
}

static void write_container(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	struct relabel relabel = {
		.omit_protection_parameters = (rules & BODY_PAYLOAD) != 0,
		.as_mixed = (rules & BODY_MAKE_HTML_INERT) != 0 && may_hide_html(part),
	};

	write_content_fields(writer->out, part, relabel);
	write_children(writer, part, rules);
}

static bool is_errant_signed_data(const struct mime_part *part)
{
	struct layer layer;

	return layer_identify(part, LAYER_ERRANT, &layer) && layer.kind == LAYER_SMIME_SIGNED_DATA;
}

static void write_content(struct writer *writer, const struct mime_part *part, unsigned rules);

/* Whether `text`, in the place of `part`, would end one of the parts around it. */
static bool has_delimiter(struct slice text, const struct mime_part *part)
{
	struct buf delimiter = {0};
	bool found = false;

	for (part = part->parent; part != NULL && !found; part = part->parent) {
		buf_set(&delimiter, SLICE("\n--"));
		if (!mime_parameter_get(part->type.parameters, "boundary", &delimiter))
			continue;
		buf_truncate(&delimiter, strlen("\n--") + MIME_MAX_BOUNDARY);
		found = slice_find(text, buf_slice(&delimiter)) != SLICE_NONE;
	}
	buf_free(&delimiter);
	return found;
}

/* RFC 9787 6.2.1: a client that knows no S/MIME would show nothing of it. */
static bool write_enclosed(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	if (writer->unwrapped_count == VIEW_MAX_ERRANT_LAYERS || !is_errant_signed_data(part))
		return false;

	struct buf decoded = {0};
	struct buf content = {0};
	struct mime_tree tree = {0};
	size_t start = writer->out->len;
	bool ok = smime_verify_opaque(writer->style->keyring,
				      mime_decoded(part->encoding, part->body, &decoded), 0,
				      &content, NULL);

	buf_free(&decoded);
	writer->unwrapped_count++;
	if (ok) {
		envelope_ensure_header(&content);
		mime_tree_parse(buf_slice(&content), &tree);
		ok = tree.limit == MIME_LIMIT_NONE;
	}
	if (ok) {
		write_content(writer, tree.parts, rules);
		ok = !has_delimiter(slice_skip(buf_slice(writer->out), start), part);
	}
	if (!ok)
		buf_truncate(writer->out, start);
	mime_tree_free(&tree);
	buf_free(&content);
	return ok;
}

static void write_content(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	if ((rules & BODY_MAKE_HTML_INERT) != 0 && inert_is_needed(part))
		write_inert(writer, part, rules);
	else if (part->kind != MIME_PART_LEAF)
		write_container(writer, part, rules);
	else if (!write_enclosed(writer, part, rules))
		write_leaf(writer, part, rules);
}

static bool has_protection_parameter(const struct mime_part *part)
{
	return mime_parameter_get(part->type.parameters, "hp", NULL) ||
	       mime_parameter_get(part->type.parameters, "hp-legacy-display", NULL) ||
	       mime_parameter_get(part->type.parameters, "protected-headers", NULL);
}

/* Of the part itself, not of its children. What is not edited keeps its bytes and signatures. */
static bool is_edited(const struct mime_part *part, unsigned rules)
{
	return (rules & BODY_OMIT_PEP_MARKER) != 0 || fields_have_forged(part->header) ||
	       is_errant_signed_data(part) ||
	       ((rules & BODY_PAYLOAD) != 0 && has_protection_parameter(part)) ||
	       ((rules & BODY_MAKE_HTML_INERT) != 0 &&
		(inert_is_needed(part) || may_hide_html(part))) ||
	       (part->kind == MIME_PART_LEAF && is_binary(part, part->body));
}

static void write_entity(struct writer *writer, const struct mime_part *part, unsigned rules)
{
	struct slice rest = part->header;
	struct mime_field field;

	if (!is_edited(part, rules)) {
		mime_add_crlf(writer->out, part->header);
		write_children(writer, part, rules);
		return;
	}
	while (mime_header_next(&rest, &field)) {
		if (!is_content_field(field.name))
			field_pass(writer->out, &field);
	}
	write_content(writer, part, rules);
}

bool body_has_forged(const struct mime_part *root)
{
	for (size_t i = 1; i <= root->descendant_count; i++) {
		if (fields_have_forged(root[i].header))
			return true;
	}
	return false;
}

bool body_has_signed_data(const struct mime_part *root)
{
	for (size_t i = 1; i <= root->descendant_count; i++) {
		if (is_errant_signed_data(&root[i]))
			return true;
	}
	return false;
}

const struct mime_part *body_only_html(const struct mime_part *root)
{
	const struct mime_part *first = root;

	while (first->kind == MIME_PART_MULTIPART && !inert_is_needed(first))
		first = first->children;
	return inert_is_needed(first) ? first : NULL;
}

static void add_html_text(struct buf *out, const struct body_style *style,
			  const struct mime_part *part)
{
	struct buf content = {0};
	struct buf html = {0};

	if (!edit_text(&content, style, part, style->rules))
		mime_decode(&content, part->encoding, part->body);
	mime_part_guess_text(&html, part, buf_slice(&content));
	mime_html_to_lines(out, buf_slice(&html));
	buf_free(&content);
	buf_free(&html);
}

static bool is_shown_as(const struct mime_part *part, const char *subtype)
{
	return mime_content_type_is(&part->type, "text", subtype) &&
	       !slice_is(mime_disposition_of(part->header).type, "attachment");
}

static bool is_blank(const struct body_style *style, const struct mime_part *part)
{
	struct buf content = {0};

	if (!edit_text(&content, style, part, style->rules))
		mime_decode(&content, part->encoding, part->body);

	bool blank = slice_trim(buf_slice(&content)).len == 0;

	buf_free(&content);
	return blank;
}

/* Apple Mail cuts its HTML into pieces round attachments, so each piece is read. */
void body_html_text(struct buf *out, const struct body_style *style, const struct mime_part *root)
{
	const struct mime_part *first = body_only_html(root);

	for (size_t i = 0; i <= root->descendant_count; i++) {
		const struct mime_part *part = &root[i];

		if (part->kind == MIME_PART_MESSAGE)
			i += part->descendant_count;
		else if (is_shown_as(part, "html") ||
			 (part == first && mime_content_type_is(&part->type, "text", "html")))
			add_html_text(out, style, part);
		else if (first == NULL && out->len == 0 && is_shown_as(part, "plain") &&
			 !is_blank(style, part))
			return;
	}
}

void body_write(struct buf *out, const struct body_style *style, const struct mime_part *root,
		const struct frame *frame)
{
	struct buf framed = {0};
	struct writer writer = {.out = frame_is_empty(frame) ? out : &framed, .style = style};

	/* Room for all of it at once: growing by halves would hold a large body twice. */
	buf_reserve(writer.out, root->entity.len + root->entity.len / 32 + 4 * KIB);
	write_content(&writer, root, style->rules);
	if (!frame_is_empty(frame))
		frame_write(out, frame, buf_slice(&framed));
	buf_free(&framed);
}
