/* Finds message identifiers amid whatever else senders put in these fields. */
#include "mime/message_id.h"

#include "mime/lexer.h"

/* RFC 5256 3: quoting and comments do not make two identifiers differ. */
static bool read_structured(struct slice inside, struct buf *out)
{
	struct mime_lexer lexer = mime_lexer_start(inside);

	if (!mime_lexer_skip(&lexer) || !mime_lexer_local_part(&lexer, out) ||
	    !mime_lexer_take(&lexer, '@'))
		return false;
	buf_add_char(out, '@');
	return mime_lexer_skip(&lexer) && mime_lexer_domain(&lexer, out) && mime_lexer_done(&lexer);
}

/* Real identifiers break the grammar in every way, and folding may have split them. */
static void read_as_it_is(struct slice inside, struct buf *out)
{
	for (size_t i = 0; i < inside.len; i++) {
		if (!ascii_is_space(inside.data[i]))
			buf_add_char(out, inside.data[i]);
	}
}

bool mime_message_id_next_loose(struct slice *rest, struct buf *id_r)
{
	for (;;) {
		size_t open = slice_find_char(*rest, '<');
		struct slice from = slice_skip(*rest, open == SLICE_NONE ? open : open + 1);
		size_t close = slice_find_char(from, '>');

		buf_clear(id_r);
		*rest = slice_skip(from, close == SLICE_NONE ? close : close + 1);
		if (close == SLICE_NONE)
			return false;
		if (!read_structured(slice_head(from, close), id_r)) {
			buf_clear(id_r);
			read_as_it_is(slice_head(from, close), id_r);
		}
		if (id_r->len > 0)
			return true;
	}
}

bool mime_message_id_next(struct slice *rest, struct buf *id_r)
{
	while (mime_message_id_next_loose(rest, id_r)) {
		if (slice_find_char(buf_slice(id_r), '@') != SLICE_NONE)
			return true;
	}
	return false;
}
