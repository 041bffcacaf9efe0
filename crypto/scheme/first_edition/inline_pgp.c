/* Inline OpenPGP as release 0.1.0 read it: only where it is the whole text. */
#include "crypto/scheme/first_edition.h"

#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/packet.h"
#include "mime/charset.h"
#include "mime/html.h"
#include "mime/parameters.h"

#define PROBE_SIZE 256
#define NO_BREAK_SPACE SLICE("\xc2\xa0")

bool first_edition_may_start_inline(enum mime_encoding encoding, struct slice start)
{
	struct buf scratch = {0};
	struct slice text = mime_decoded(encoding, slice_head(start, PROBE_SIZE), &scratch);
	bool found = slice_find(text, SLICE("-----BEGIN PGP MESSAGE-----")) != SLICE_NONE;

	buf_free(&scratch);
	return found;
}

/* Editors made for HTML fill the armor's blank line with a no-break space. */
static void blank_no_break_spaces(struct buf *text)
{
	size_t offset = 0;
	size_t found;

	while ((found = slice_find(slice_skip(buf_slice(text), offset), NO_BREAK_SPACE)) !=
	       SLICE_NONE) {
		offset += found;
		memset(text->data + offset, ' ', NO_BREAK_SPACE.len);
	}
}

/* Whether the part's text, which goes to `text`, is one armored message and nothing else. */
static bool read_armor(const struct mime_part *part, struct buf *text, struct armor *armor_r)
{
	mime_part_text(text, part);
	blank_no_break_spaces(text);

	struct slice whole = slice_trim(buf_slice(text));
	struct slice rest = whole;

	return armor_next(&rest, armor_r) && slice_equal(armor_r->label, SLICE("MESSAGE")) &&
	       slice_trim(armor_r->raw).len == whole.len;
}

/* `gpg --armor --sign` writes the same label around text that anyone can read. */
static bool is_unencrypted(const struct armor *armor)
{
	struct buf packets = {0};
	struct packet first;

	armor_decode(armor, &packets);

	struct slice rest = buf_slice(&packets);
	bool unencrypted =
		packet_next(&rest, &first) &&
		(first.type == PACKET_COMPRESSED || first.type == PACKET_LITERAL ||
		 first.type == PACKET_ONE_PASS_SIGNATURE || first.type == PACKET_SIGNATURE);

	buf_free(&packets);
	return unencrypted;
}

static bool equal_but_for_space(struct slice a, struct slice b)
{
	for (;;) {
		a = slice_trim(a);
		b = slice_trim(b);
		if (a.len == 0 || b.len == 0 || a.data[0] != b.data[0])
			return a.len == 0 && b.len == 0;
		a = slice_skip(a, 1);
		b = slice_skip(b, 1);
	}
}

/* Webmail sends what was pasted into it both as text and as HTML. */
static bool is_html_twin(const struct mime_part *part, struct slice armor)
{
	if (!mime_content_type_is(&part->parent->type, "multipart", "alternative") ||
	    !mime_content_type_is(&part->type, "text", "html") || part->next != NULL)
		return false;

	struct buf html = {0};
	struct buf text = {0};

	mime_part_text(&html, part);
	mime_html_to_text(&text, buf_slice(&html));
	blank_no_break_spaces(&text);

	bool same = equal_but_for_space(buf_slice(&text), armor);

	buf_free(&html);
	buf_free(&text);
	return same;
}

bool first_edition_identify_inline(const struct mime_part *part, struct layer *layer_r)
{
	const struct mime_part *content = part->kind == MIME_PART_MULTIPART ? part->children : part;

	if (content == NULL || !mime_content_type_is(&content->type, "text", "plain") ||
	    !first_edition_may_start_inline(content->encoding, content->body))
		return false;

	struct buf text = {0};
	struct armor armor;
	bool whole = read_armor(content, &text, &armor) && !is_unencrypted(&armor) &&
		     (content->next == NULL || is_html_twin(content->next, armor.raw));

	buf_free(&text);
	*layer_r = (struct layer){.kind = LAYER_PGP_INLINE, .content = content};
	return whole;
}

void first_edition_read_inline(const struct mime_part *content, struct buf *packets,
			       struct buf *charset)
{
	struct buf text = {0};
	struct armor armor;

	if (read_armor(content, &text, &armor)) {
		armor_decode(&armor, packets);
		if (mime_charset_is_known(armor.charset))
			buf_add(charset, armor.charset);
		else
			mime_parameter_get(content->type.parameters, "charset", charset);
	}
	buf_free(&text);
}

void first_edition_make_part(struct buf *text, struct slice charset)
{
	struct buf part = {0};

	buf_add_str(&part, "Content-Type: text/plain; charset=utf-8\r\n"
			   "Content-Transfer-Encoding: 8bit\r\n\r\n");
	mime_charset_to_utf8(&part, charset, buf_slice(text));
	buf_free(text);
	*text = part;
}
