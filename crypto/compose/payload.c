/* Building the Cryptographic Payload with Header Protection (RFC 9788 5.2.1, steps 1 to 5). */
#include "crypto/compose/payload.h"

#include "crypto/compose/entity.h"
#include "crypto/compose/legacy.h"
#include "crypto/scheme/protection.h"
#include "crypto/view/fields.h"
#include "mime/charset.h"
#include "mime/header.h"
#include "mime/lines.h"

static const char *const protection_parameters[] = {"hp", "protected-headers", NULL};

/* The second parameter is the Autocrypt draft's, which most of today's clients look for. */
static void write_root_type(const struct payload_request *request, struct slice value,
			    struct buf *out)
{
	entity_write_type(value, protection_parameters,
			  request->hcp != NULL ? "; hp=\"cipher\"; protected-headers=\"v1\""
					       : "; hp=\"clear\"; protected-headers=\"v1\"",
			  out);
}

static bool describes_content(struct slice name)
{
	return slice_starts_with_nocase(name, SLICE("Content-"));
}

/* Sig may only lead a signed part, and HP-Outer must tell the truth about this message. */
static bool is_protected(struct slice name)
{
	return !slice_is(name, "Sig") && !slice_is(name, "HP-Outer");
}

static struct slice implied_type(const struct mime_part *root)
{
	if (!mime_is_ascii(root->body) && mime_is_utf8(root->body))
		return SLICE("text/plain; charset=\"utf-8\"");
	return SLICE("text/plain");
}

/* RFC 9788 2.2. */
static void write_hp_outer(struct slice outer, struct buf *out)
{
	struct buf record = {0};
	struct mime_field field;

	while (mime_header_next(&outer, &field)) {
		buf_set(&record, field.name);
		buf_add_str(&record, ": ");
		buf_add(&record, field.value);
		mime_field_write(out, SLICE("HP-Outer"), buf_slice(&record));
	}
	buf_free(&record);
}

/* With a `wrapper_type`, the client's root becomes a subpart and keeps its Content-* fields. */
static void write_root_header(const struct payload_request *request, struct slice outer,
			      struct slice wrapper_type, struct buf *out)
{
	struct slice rest = request->header;
	struct mime_field field;
	bool typed = false;

	while (mime_header_next(&rest, &field)) {
		if (wrapper_type.len > 0 && describes_content(field.name))
			continue;
		if (!slice_is(field.name, "Content-Type")) {
			if (is_protected(field.name))
				mime_field_copy(out, &field);
		} else if (!typed) {
			write_root_type(request, field.value, out);
			typed = true;
		}
	}
	if (!typed)
		write_root_type(request,
				wrapper_type.len > 0 ? wrapper_type
						     : implied_type(request->tree->parts),
				out);
	if (mime_header_count(request->header, "MIME-Version") == 0)
		buf_add_str(out, "MIME-Version: 1.0\r\n");
	if (request->hcp != NULL)
		write_hp_outer(outer, out);
}

/* draft-autocrypt-lamps-protected-headers 5.1. */
static void write_legacy_part(struct slice lines, struct buf *out)
{
	bool plain = mime_is_7bit(lines);

	buf_printf(out, "Content-Type: text/rfc822-headers; %sprotected-headers=\"v1\"\r\n",
		   plain ? "" : "charset=\"utf-8\"; ");
	if (!plain)
		buf_add_str(out, "Content-Transfer-Encoding: quoted-printable\r\n");
	buf_add_str(out, "Content-Disposition: inline\r\n\r\n");
	mime_encode(out, plain ? MIME_ENCODING_7BIT : MIME_ENCODING_QUOTED_PRINTABLE, lines);
}

static void write_content_fields(struct slice header, struct buf *out)
{
	struct slice rest = header;
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (slice_is(field.name, "Content-Type"))
			entity_write_type(field.value, protection_parameters, "", out);
		else if (describes_content(field.name))
			mime_field_copy(out, &field);
	}
	if (mime_header_count(header, "Content-Disposition") == 0)
		buf_add_str(out, "Content-Disposition: inline\r\n");
}

static void write_wrapped(const struct payload_request *request,
			  const struct entity_options *options, struct slice legacy_part_lines,
			  struct payload *payload)
{
	struct buf *out = &payload->bytes;
	struct buf boundary = {0};
	struct buf type = {0};
	struct buf header = {0};

	entity_add_random(&boundary, 12);
	buf_printf(&type, "multipart/mixed; boundary=\"%s\"", buf_cstr(&boundary));
	write_root_header(request, buf_slice(&payload->outer), buf_slice(&type), out);
	if (legacy_part_lines.len > 0) {
		buf_printf(out, "\r\n--%s\r\n", buf_cstr(&boundary));
		write_legacy_part(legacy_part_lines, out);
	}
	buf_printf(out, "\r\n--%s\r\n", buf_cstr(&boundary));
	write_content_fields(request->header, &header);
	entity_write(options, request->tree, buf_slice(&header), out);
	buf_printf(out, "\r\n--%s--\r\n", buf_cstr(&boundary));
	buf_free(&boundary);
	buf_free(&type);
	buf_free(&header);
}

static void decide_outside(const struct payload_request *request, struct buf *outer,
			   struct buf *legacy_lines)
{
	static const struct hcp expose_all = {.policy = COMPOSE_HCP_NO_CONFIDENTIALITY};
	struct slice rest = request->header;
	struct buf fields = {0};
	struct buf obscured = {0};
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (is_protected(field.name))
			mime_field_copy(&fields, &field);
	}
	hcp_apply(request->hcp != NULL ? request->hcp : &expose_all, buf_slice(&fields), outer,
		  &obscured);
	legacy_write_lines(buf_slice(&obscured), legacy_lines);
	buf_free(&fields);
	buf_free(&obscured);
}

void payload_build(const struct payload_request *request, struct payload *payload_r)
{
	struct entity_options options = {.canonical = request->hcp == NULL,
					 .seven_bit = request->seven_bit,
					 .binary = request->binary,
					 .leaving = request->leaving};
	const struct mime_part *root = request->tree->parts;
	struct buf lines = {0};
	struct buf header = {0};

	*payload_r = (struct payload){0};
	decide_outside(request, &payload_r->outer, &lines);
	if (request->legacy == COMPOSE_LEGACY_PART && lines.len > 0) {
		write_wrapped(request, &options, buf_slice(&lines), payload_r);
	} else if (protection_of(root) == PROTECTION_SIGNED && !slice_is(root->type.type, "text")) {
		/* At the root, the client's signature would be a layer, and hide our fields. */
		write_wrapped(request, &options, SLICE(""), payload_r);
	} else {
		if (request->legacy == COMPOSE_LEGACY_ELEMENT)
			options.legacy_lines = buf_slice(&lines);
		write_root_header(request, buf_slice(&payload_r->outer), SLICE(""), &header);
		entity_write(&options, request->tree, buf_slice(&header), &payload_r->bytes);
	}
	buf_free(&lines);
	buf_free(&header);
}

void payload_free(struct payload *payload)
{
	buf_free(&payload->bytes);
	buf_free(&payload->outer);
}
