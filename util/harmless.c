/* By Unicode's general categories. */
#include "util/harmless.h"

#include <unictype.h>
#include <unistr.h>

#define REPLACEMENT_CHARACTER 0xfffd
#define ZERO_WIDTH_NON_JOINER "\u200c"
#define ZERO_WIDTH_JOINER "\u200d"

/* Takes a character off `rest`, and says whether it is one to show. */
static bool take_character(struct slice *rest, struct slice *bytes_r)
{
	const uint32_t unseen = UC_CATEGORY_MASK_C | UC_CATEGORY_MASK_Zl | UC_CATEGORY_MASK_Zp;
	ucs4_t character;
	size_t len = (size_t)u8_mbtouc(&character, (const uint8_t *)rest->data, rest->len);

	*bytes_r = slice_head(*rest, len);
	*rest = slice_skip(*rest, len);
	return character != REPLACEMENT_CHARACTER &&
	       !uc_is_general_category_withtable(character, unseen);
}

static bool is_joiner(struct slice bytes)
{
	return slice_is(bytes, ZERO_WIDTH_NON_JOINER) || slice_is(bytes, ZERO_WIDTH_JOINER);
}

static void add_text(struct buf *out, struct slice text, bool with_joiners)
{
	bool may_join = false;

	while (text.len > 0) {
		struct slice bytes;
		bool is_shown = take_character(&text, &bytes);

		if (is_shown || (may_join && is_joiner(bytes)))
			buf_add(out, bytes);
		else
			buf_add_char(out, '?');
		may_join = with_joiners && is_shown && bytes.len > 1;
	}
}

void buf_add_harmless(struct buf *out, struct slice text)
{
	add_text(out, text, false);
}

void buf_add_readable(struct buf *out, struct slice text)
{
	add_text(out, text, true);
}

bool slice_is_harmless(struct slice text)
{
	struct slice bytes;

	while (text.len > 0) {
		if (!take_character(&text, &bytes))
			return false;
	}
	return true;
}
