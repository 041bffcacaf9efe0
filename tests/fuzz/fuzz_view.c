/*
 * Fuzzes rendering, and checks what must hold of every view. The input is a byte of options and a
 * message. What stands between two form feeds is first encrypted, so that payloads are reached:
 * into a MIME part, or into bare armor.
 */
#include "crypto/view/explain.h"
#include "crypto/view/fields.h"
#include "mime/part.h"
#include "tests/unit/support/view_keys.h"

#include <assert.h>

#define MAX_SIZE (32 * KIB)
#define MAX_ENCRYPTED 2

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct keyring *keyring;

static void add_armor(struct buf *out, struct slice cleartext)
{
	struct encrypt_request request = {.from = SLICE(OWNER), .cleartext = cleartext};
	struct error error;

	assert(openpgp_encrypt(keyring, &request, out, &error));
}

/* WRAP_COUNT stands for bare armor. */
static void make_message(struct buf *out, struct slice text, enum wrapping wrapping)
{
	struct slice piece;

	for (size_t i = 0; i < MAX_ENCRYPTED && slice_next_token(&text, '\f', &piece); i++) {
		buf_add(out, piece);
		if (!slice_next_token(&text, '\f', &piece) || piece.len == 0)
			continue;
		if (wrapping == WRAP_COUNT)
			add_armor(out, piece);
		else
			add_encrypted(out, keyring, wrapping, piece);
	}
	buf_add(out, text);
}

/* Only the first field speaks in our name, and it says what the view's status is. */
static void check_header(const struct view *view, struct slice shown)
{
	struct mime_field field;

	if (view->status != VIEW_UNPROTECTED) {
		struct slice word;

		assert(mime_header_next(&shown, &field));
		assert(slice_is(field.name, "Paperknife-Status"));
		assert(slice_find_char(field.value, '\n') == SLICE_NONE);
		assert(slice_next_token(&field.value, ';', &word));
		assert(slice_is(word, view_status_name(view->status)));
	}
	assert(!fields_have_forged(shown));
}

static void check_again(const struct view *view, const struct view_settings *settings,
			struct slice message, struct slice pinned)
{
	struct view again;
	struct error error;

	assert(view_render(keyring, settings, message, pinned, &again, &error));
	assert(again.unchanged == view->unchanged && again.status == view->status);
	assert(again.confidential == view->confidential);
	assert(slice_equal(buf_slice(&again.bytes), buf_slice(&view->bytes)));
	view_free(&again);
}

static void check(const struct view_settings *settings, struct slice message, bool explain)
{
	const struct view_settings others = {.subject_mark = !settings->subject_mark,
					     .malleable_html = !settings->malleable_html,
					     .max_size = 1};
	struct buf text = {0};
	struct view view;
	struct error error;

	assert(view_render(keyring, settings, message, SLICE(""), &view, &error));
	check_header(&view, view.unchanged ? message : buf_slice(&view.bytes));
	check_again(&view, &others, message, buf_slice(&view.verdict));
	if (explain)
		assert(view_explain(keyring, settings, message, &text, &error));
	else
		check_again(&view, settings, message, SLICE(""));
	view_free(&view);
	buf_free(&text);

	view_set_aside(settings, message, VIEW_REASON_CRASH, &view);
	check_header(&view, view.unchanged ? message : buf_slice(&view.bytes));
	check_again(&view, &others, message, buf_slice(&view.verdict));
	view_free(&view);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (size == 0 || size > MAX_SIZE)
		return -1;
	if (keyring == NULL)
		keyring = make_keyring(true);

	struct view_settings settings = {
		.subject_mark = (data[0] & 4) != 0,
		.partly_encrypted = (data[0] & 16) != 0 ? VIEW_PARTLY_INERT : VIEW_PARTLY_OPEN,
		.max_size = MIB,
		.edition = (data[0] & 128) != 0 ? VIEW_EDITION_FIRST : VIEW_EDITION_CURRENT,
	};
	struct buf message = {0};

	make_message(&message, slice_make(data + 1, size - 1), data[0] % (WRAP_COUNT + 1));
	check(&settings, buf_slice(&message), (data[0] & 8) != 0);
	buf_free(&message);
	return 0;
}
