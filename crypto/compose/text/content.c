/* Reading one part of a message as text and as a file. */
#include "crypto/compose/text/content.h"

#include "crypto/compose/short_digest.h"
#include "crypto/compose/text/markup.h"
#include "mime/charset.h"
#include "mime/header.h"
#include "mime/parameters.h"
#include "util/text.h"

#define SNIFFED_SIZE 1024
/* Less than this is the same in many files, or in many calendars. */
#define MIN_IDENTITY_SIZE 8
#define MAX_DECORATION_SIZE (48 * KIB)
#define LINES_PER_STEP 1024

static const char *const public_subtypes[] = {
	"pgp-signature", "pkcs7-signature", "x-pkcs7-signature", "pgp-encrypted",
	"vcard",	 "x-vcard",	    "directory",	 NULL,
};

bool content_is_in(const struct mime_part *part)
{
	return part->child_count == 0 || mime_encoding_transforms(part->encoding);
}

/* It comes with every message of its sender. Clients call any "x.asc" or "x.key" pgp-keys. */
static bool is_public(const struct mime_part *part)
{
	struct buf scratch = {0};

	if (!slice_is(part->type.subtype, "pgp-keys"))
		return slice_is_one_of(part->type.subtype, public_subtypes);
	struct slice keys = mime_decoded(part->encoding, part->body, &scratch);
	bool is = slice_find(keys, SLICE("BEGIN PGP PUBLIC KEY")) != SLICE_NONE &&
		  slice_find(keys, SLICE("PRIVATE KEY")) == SLICE_NONE;

	buf_free(&scratch);
	return is;
}

static bool is_utf16(struct slice start)
{
	return slice_starts_with(start, SLICE("\xff\xfe")) ||
	       slice_starts_with(start, SLICE("\xfe\xff"));
}

static bool has_control_bytes(struct slice start)
{
	for (size_t i = 0; i < start.len; i++) {
		unsigned char c = (unsigned char)start.data[i];

		if (c < '\t' || (c > '\r' && c < ' ' && c != '\033'))
			return true;
	}
	return false;
}

/* Documents of these kinds share long passages that no person wrote. */
static bool is_machine_written(struct slice start)
{
	static const char *const marks[] = {"%PDF",  "%!PS", "{\\rtf",
					    "<?xml", "<svg", "BEGIN:VCARD"};

	for (size_t i = 0; i < COUNT_OF(marks); i++) {
		if (slice_starts_with(start, slice_of(marks[i])))
			return true;
	}
	return false;
}

static bool is_html(const struct mime_part *part, struct slice text)
{
	static const char *const tags[] = {"<html", "<body", "<div", "<p>", "<br"};

	if (mime_content_type_is(&part->type, "text", NULL))
		return slice_is(part->type.subtype, "html");
	for (size_t i = 0; i < COUNT_OF(tags); i++) {
		if (slice_find_nocase(slice_head(text, SNIFFED_SIZE), slice_of(tags[i])) !=
		    SLICE_NONE)
			return true;
	}
	return false;
}

/* RFC 3676 4.2: with DelSp, a line may break in the middle of a word. */
static void join_flowed_lines(struct slice text, struct buf *out)
{
	struct slice line;
	bool continues = false;

	while (slice_next_line(&text, &line)) {
		line = slice_chomp(line);
		while (continues && slice_starts_with(line, SLICE(">")))
			line = slice_skip(line, 1);
		line = slice_skip(line, continues && slice_starts_with(line, SLICE(" ")));
		continues = slice_ends_with(line, SLICE(" ")) &&
			    !slice_ends_with(line, SLICE("-- ")) &&
			    !slice_ends_with(line, SLICE("> "));
		buf_add(out, slice_head(line, line.len - continues));
		if (!continues)
			buf_add_char(out, '\n');
	}
}

static void read_utf8(const struct mime_part *part, struct slice start, struct buf *out)
{
	struct buf scratch = {0};

	if (!is_utf16(start) ||
	    !text_decode(mime_decoded(part->encoding, part->body, &scratch), out))
		mime_part_text(out, part);
	buf_free(&scratch);
}

static void read_text(const struct mime_part *whole, struct slice start, size_t max_text,
		      struct content *content)
{
	struct mime_part part = *whole;
	struct buf text = {0};
	struct buf uid = {0};

	part.body = slice_head(part.body, max_text);
	read_utf8(&part, start, &text);
	if (slice_starts_with_nocase(slice_trim(buf_slice(&text)), SLICE("BEGIN:VCALENDAR")))
		markup_flatten_calendar(buf_slice(&text), &content->text, &uid);
	else if (is_html(&part, buf_slice(&text)))
		markup_flatten_html(buf_slice(&text), &content->text);
	else if (mime_parameter_is(part.type.parameters, "delsp", "yes"))
		join_flowed_lines(buf_slice(&text), &content->text);
	else
		content->text = buf_take(&text);
	if (uid.len >= MIN_IDENTITY_SIZE)
		content->identity = short_digest_of(buf_slice(&uid));
	buf_free(&text);
	buf_free(&uid);
}

/* Saving a text file may change its line ends. The digest is the same however it is cut up. */
static size_t add_to_digest(struct short_digest *digest, struct slice bytes, bool is_text)
{
	size_t size = 0;
	struct slice line;

	if (!is_text) {
		short_digest_add(digest, bytes);
		return bytes.len;
	}
	while (slice_next_line(&bytes, &line)) {
		line = slice_chomp(line);
		for (struct slice piece; slice_next_token(&line, '\r', &piece); size += piece.len)
			short_digest_add(digest, piece);
	}
	return size;
}

/* Regular base64 is decoded piece by piece, so that a large file is not held once more. */
static uint64_t identify_file(const struct mime_part *part, bool is_text)
{
	size_t line =
		part->encoding == MIME_ENCODING_BASE64 ? mime_base64_line_length(part->body) : 0;
	size_t step = line > 0 && line % 4 == 0 ? (line + 2) * LINES_PER_STEP : part->body.len;
	struct short_digest *digest = short_digest_start();
	struct buf scratch = {0};
	size_t size = 0;

	for (struct slice rest = part->body; rest.len > 0; rest = slice_skip(rest, step))
		size += add_to_digest(
			digest, mime_decoded(part->encoding, slice_head(rest, step), &scratch),
			is_text);
	buf_free(&scratch);
	uint64_t identity = short_digest_finish(digest);

	return size >= MIN_IDENTITY_SIZE ? identity : 0;
}

static bool is_attached(const struct mime_part *part)
{
	return slice_is(mime_disposition_of(part->header).type, "attachment");
}

static bool is_file(const struct mime_part *part)
{
	return !mime_content_type_is(&part->type, "text", NULL) || is_attached(part) ||
	       mime_parameter_get(mime_disposition_of(part->header).parameters, "filename", NULL) ||
	       mime_parameter_get(part->type.parameters, "name", NULL);
}

void content_read(const struct mime_part *part, size_t max_text, struct content *content_r)
{
	struct buf scratch = {0};

	*content_r = (struct content){0};
	if (is_public(part))
		return;
	struct slice start = slice_head(
		mime_decoded(part->encoding, slice_head(part->body, 4 * SNIFFED_SIZE), &scratch),
		SNIFFED_SIZE);
	bool is_text = !has_control_bytes(start);

	if (!is_file(part) ||
	    (!is_machine_written(start) &&
	     (is_text || is_utf16(start) || mime_content_type_is(&part->type, "text", NULL))))
		read_text(part, start, max_text, content_r);
	if (content_r->identity == 0 && is_file(part))
		content_r->identity = identify_file(part, is_text);
	content_r->is_decoration = mime_content_type_is(&part->type, "image", NULL) &&
				   part->body.len <= MAX_DECORATION_SIZE && !is_attached(part) &&
				   mime_header_count(part->header, "Content-ID") > 0;
	buf_free(&scratch);
}
