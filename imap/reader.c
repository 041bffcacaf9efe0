/* The framing of IMAP: lines and literals (RFC 9051 2.2 and 4.3, RFC 7888). */
#include "imap/reader.h"

#include "imap/response.h"

/* Fills in the literal, if the line's text ends by announcing one. */
static void find_literal(struct imap_piece *line)
{
	struct slice text = line->text;
	bool plus = slice_ends_with(text, SLICE("+}"));
	size_t end;
	size_t start;

	if (!slice_ends_with(text, SLICE("}")))
		return;
	start = end = text.len - (plus ? 2 : 1);
	while (start > 0 && ascii_is_digit(text.data[start - 1]))
		start--;
	if (start == end || start == 0 || text.data[start - 1] != '{')
		return;
	if (!slice_to_u64(slice_sub(text, start, end - start), UINT64_MAX, &line->literal_size))
		line->literal_size = UINT64_MAX;
	line->text = slice_head(text, start - 1);
	line->synchronizing = !plus;
	line->last = false;
}

static bool is_free_text(struct slice line)
{
	struct imap_response response;

	return !imap_response_parse(line, &response) || response.kind != IMAP_RESPONSE_DATA;
}

struct imap_piece imap_reader_peek(struct imap_reader *reader, struct slice input)
{
	struct imap_piece piece = {.kind = IMAP_PIECE_NONE};
	size_t end;

	if (reader->literal_left > 0) {
		piece.bytes = slice_head(input, reader->literal_left);
		if (piece.bytes.len > 0)
			piece.kind = IMAP_PIECE_DATA;
		return piece;
	}
	end = slice_find_char(slice_skip(input, reader->searched), '\n');
	reader->searched = end == SLICE_NONE ? input.len : reader->searched + end;
	if (reader->searched >= reader->max_line)
		piece.kind = IMAP_PIECE_TOO_LONG;
	if (end == SLICE_NONE || piece.kind == IMAP_PIECE_TOO_LONG)
		return piece;

	piece.kind = IMAP_PIECE_LINE;
	piece.bytes = slice_head(input, reader->searched + 1);
	piece.text = slice_chomp(piece.bytes);
	piece.first = !reader->inside;
	piece.last = true;
	if (slice_ends_with(piece.text, SLICE("}")) &&
	    !(reader->responses && piece.first && is_free_text(piece.bytes)))
		find_literal(&piece);
	return piece;
}

void imap_reader_advance(struct imap_reader *reader, const struct imap_piece *piece)
{
	if (piece->kind == IMAP_PIECE_DATA) {
		reader->literal_left -= piece->bytes.len;
		return;
	}
	reader->searched = 0;
	reader->inside = !piece->last;
	reader->literal_left = piece->literal_size;
}

void imap_reader_reset(struct imap_reader *reader)
{
	reader->inside = false;
	reader->literal_left = 0;
	reader->searched = 0;
}
