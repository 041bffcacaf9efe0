/* Reads armor word by word, since mail programs do not keep its lines. */
#include "crypto/scheme/armored_text.h"

#include "crypto/rfc9580/packet.h"
#include "mime/html.h"

#define BEGIN SLICE("-----BEGIN")
#define END SLICE("-----END")
#define NO_BREAK_SPACE SLICE("\xc2\xa0")
#define BYTE_ORDER_MARK SLICE("\xef\xbb\xbf")

/* The first line in HTML, whose spaces may be references or tags. */
#define MAX_BEGIN_SIZE 80
/* Longer than a word in a comment, and shorter than any line of data. */
#define MIN_DATA_WORD_SIZE 24
#define CHECKSUM_SIZE 5
/* So many lines like "From: ..." in a row head a quoted message, in any language. */
#define MIN_HISTORY_FIELDS 3
#define MAX_FIELD_NAME_SIZE 24

enum opening {
	OPENS_NOTHING,
	OPENS_ENCRYPTED,
	OPENS_READABLE,
};

bool armored_text_may_begin(struct slice text)
{
	size_t found;

	while ((found = slice_find(text, BEGIN)) != SLICE_NONE) {
		text = slice_skip(text, found + BEGIN.len);

		struct slice label = slice_head(text, MAX_BEGIN_SIZE);

		label = slice_head(label, slice_find(label, SLICE("-----")));
		if (slice_ends_with(label, SLICE("MESSAGE")) &&
		    slice_find(label, SLICE("PGP")) != SLICE_NONE &&
		    slice_find(label, SLICE("SIGNED")) == SLICE_NONE)
			return true;
	}
	return false;
}

void armored_text_of(struct buf *out, const struct mime_part *part)
{
	struct buf decoded = {0};
	struct buf source = {0};
	struct buf lines = {0};
	struct slice rest;
	size_t found;

	mime_part_guess_text(&source, part, mime_decoded(part->encoding, part->body, &decoded));
	buf_free(&decoded);
	rest = buf_slice(&source);
	if (mime_content_type_is(&part->type, "text", "html")) {
		mime_html_to_lines(&lines, rest);
		rest = buf_slice(&lines);
	}
	if (slice_starts_with(rest, BYTE_ORDER_MARK))
		rest = slice_skip(rest, BYTE_ORDER_MARK.len);
	/* Editors made for HTML put these for spaces, and into empty lines. */
	while ((found = slice_find(rest, NO_BREAK_SPACE)) != SLICE_NONE) {
		buf_add(out, slice_head(rest, found));
		buf_add_char(out, ' ');
		rest = slice_skip(rest, found + NO_BREAK_SPACE.len);
	}
	buf_add(out, rest);
	buf_free(&source);
	buf_free(&lines);
}

/* RFC 9580 4.2 and 10.3: by the type of the first packet. */
static enum opening opening_of(struct slice packets)
{
	unsigned octet = packets.len > 0 ? (unsigned char)packets.data[0] : 0;

	if ((octet & 0x80) == 0)
		return OPENS_NOTHING;
	switch ((octet & 0x40) != 0 ? octet & 0x3f : (octet >> 2) & 0x0f) {
	case PACKET_PKESK:
	case PACKET_SKESK:
	case PACKET_MARKER:
		return OPENS_ENCRYPTED;
	case PACKET_SIGNATURE:
	case PACKET_ONE_PASS_SIGNATURE:
	case PACKET_COMPRESSED:
	case PACKET_LITERAL:
		return OPENS_READABLE;
	default:
		return OPENS_NOTHING;
	}
}

static bool is_separator(char c)
{
	return ascii_is_space(c) || c == '>' || c == '<';
}

/* Passes over marks of quotation, and over what Outlook adds to a word it takes for a link. */
static bool next_word(struct slice *rest, struct slice *word_r)
{
	bool in_link = false;
	size_t len = 0;

	for (; rest->len > 0 && (in_link || is_separator(rest->data[0]));
	     *rest = slice_skip(*rest, 1))
		in_link = (in_link || rest->data[0] == '<') && rest->data[0] != '>' &&
			  !ascii_is_space(rest->data[0]);
	while (len < rest->len && !is_separator(rest->data[len]))
		len++;
	*word_r = slice_head(*rest, len);
	*rest = slice_skip(*rest, len);
	return len > 0;
}

static enum opening opening_of_word(struct slice word)
{
	struct buf packets = {0};
	enum opening opening = OPENS_NOTHING;

	if (word.len >= MIN_DATA_WORD_SIZE &&
	    mime_base64_decode(&packets, slice_head(word, MIN_DATA_WORD_SIZE)))
		opening = opening_of(buf_slice(&packets));
	buf_free(&packets);
	return opening;
}

/* Whether `word` follows an armor header's name on its line. */
static bool is_header_value(struct slice previous, struct slice word)
{
	return previous.len > 0 &&
	       slice_ends_with(slice_make(previous.data, (size_t)(word.data - previous.data)),
			       SLICE(": "));
}

/* The empty line after the armor headers may be gone, and a header may have been wrapped. */
static enum opening find_data(struct slice inner, struct armored_block *block)
{
	struct slice previous = {0};
	struct slice word;

	for (; next_word(&inner, &word); previous = word) {
		enum opening opening = opening_of_word(word);

		if (slice_is(previous, "Charset:"))
			block->charset = word;
		if (opening == OPENS_NOTHING || is_header_value(previous, word))
			continue;
		block->data = slice_make(word.data, word.len + inner.len);
		return opening;
	}
	return OPENS_NOTHING;
}

/* "*From:* ..." is how a name in bold comes out as plain text. */
static bool is_field(struct slice line)
{
	size_t colon = slice_find_char(slice_head(line, MAX_FIELD_NAME_SIZE), ':');
	struct slice after = slice_skip(line, colon);

	return (slice_starts_with(after, SLICE(": ")) || slice_starts_with(after, SLICE(":* "))) &&
	       slice_find_char(slice_trim(slice_head(line, colon)), ' ') == SLICE_NONE;
}

static bool is_sentence(struct slice line)
{
	return slice_ends_with(line, SLICE(".")) || slice_ends_with(line, SLICE("!"));
}

/* Some webmail puts nothing but this line between an answer and what it quotes. */
static bool ends_with_attribution(struct slice text)
{
	text = slice_trim(text);

	size_t line_end = slice_rfind_char(text, '\n');
	struct slice line = slice_trim(line_end != SLICE_NONE ? slice_skip(text, line_end) : text);

	return slice_ends_with(line, SLICE(" wrote:")) && !slice_starts_with(line, SLICE(">"));
}

static bool is_history_rule(struct slice line)
{
	return slice_is(line, "Begin forwarded message:") ||
	       (slice_starts_with(line, SLICE("--")) &&
		(slice_find_nocase(line, SLICE("Original Message")) != SLICE_NONE ||
		 slice_find_nocase(line, SLICE("Forwarded Message")) != SLICE_NONE));
}

/* Outlook quotes with no '>', and so does every program that forwards or bounces in line. */
static bool starts_history(struct slice text)
{
	struct slice line;
	size_t fields = 0;
	/* A banner in several languages is such lines too, but each is "CAUTION: A sentence." */
	bool is_banner = true;

	while (slice_next_line(&text, &line)) {
		line = slice_trim(line);
		fields = is_field(line) ? fields + 1 : 0;
		is_banner = fields == 0 || (is_banner && is_sentence(line));
		if ((fields >= MIN_HISTORY_FIELDS && !is_banner) || is_history_rule(line))
			return true;
	}
	return false;
}

static bool take_spaced_word(struct slice *rest, struct slice word)
{
	size_t spaces = 0;

	while (spaces < rest->len && ascii_is_space(rest->data[spaces]))
		spaces++;
	if (spaces == 0 || !slice_starts_with(slice_skip(*rest, spaces), word))
		return false;
	*rest = slice_skip(*rest, spaces + word.len);
	return true;
}

/* Finds the first or the tail line, which may have been wrapped, and moves `rest` past it. */
static bool next_marker(struct slice *rest, struct slice start, const char **marker_r)
{
	size_t found;

	while ((found = slice_find(*rest, start)) != SLICE_NONE) {
		const char *marker = rest->data + found;

		*rest = slice_skip(*rest, found + start.len);
		if (take_spaced_word(rest, SLICE("PGP")) &&
		    take_spaced_word(rest, SLICE("MESSAGE-----"))) {
			*marker_r = marker;
			return true;
		}
	}
	return false;
}

static struct slice span(const char *start, const char *end)
{
	return slice_make(start, (size_t)(end - start));
}

bool armored_text_next(struct armored_reader *reader, struct armored_block *block_r)
{
	struct slice rest = reader->rest;
	const char *begin;
	const char *end;

	if (!next_marker(&rest, BEGIN, &begin))
		return false;

	struct slice inner = rest;

	if (!next_marker(&rest, END, &end))
		return false;
	inner = span(inner.data, end);
	/* A first line that has no tail line of its own is only text. */
	for (struct slice later = inner; next_marker(&later, BEGIN, &begin);)
		inner = later;

	struct slice before = span(reader->rest.data, begin);
	size_t line_end = slice_rfind_char(before, '\n');
	struct slice line = line_end != SLICE_NONE ? slice_skip(before, line_end) : before;

	reader->in_history =
		reader->in_history || starts_history(before) || ends_with_attribution(before);
	*block_r = (struct armored_block){
		.raw = span(begin, rest.data),
		.quoted = reader->in_history || slice_starts_with(slice_trim(line), SLICE(">")),
	};
	block_r->encrypted = find_data(inner, block_r) != OPENS_READABLE;
	reader->rest = rest;
	return true;
}

void armored_text_decode(const struct armored_block *block, struct buf *out)
{
	struct slice rest = block->data;
	struct buf digits = {0};
	struct slice word;

	while (next_word(&rest, &word) && !(word.data[0] == '=' && word.len == CHECKSUM_SIZE))
		buf_add(&digits, word);
	/* Damage shows in the packets, whose own checks are the ones that count. */
	(void)mime_base64_decode(out, buf_slice(&digits));
	buf_free(&digits);
}

bool armored_text_starts_encrypted(struct slice start, bool may_be_binary)
{
	struct slice text = slice_starts_with(start, BYTE_ORDER_MARK)
				    ? slice_skip(start, BYTE_ORDER_MARK.len)
				    : start;
	struct armored_block block = {0};

	text = slice_trim(text);

	const char *first = text.data;
	const char *begin;

	if (next_marker(&text, BEGIN, &begin) && begin == first)
		return find_data(text, &block) == OPENS_ENCRYPTED;
	return may_be_binary && opening_of(start) == OPENS_ENCRYPTED;
}
