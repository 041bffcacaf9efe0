/* Reads the input as a message that may carry ciphertext, as HTML, as TNEF and as a file name. */
#include "crypto/scheme/carrier.h"
#include "crypto/scheme/protection.h"
#include "crypto/view/attachment.h"
#include "crypto/view/side_file.h"
#include "mime/charset.h"
#include "mime/html.h"
#include "mime/lines.h"
#include "mime/tnef.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_carrier(struct slice message)
{
	struct mime_tree tree;
	struct carrier carrier;

	mime_tree_parse(message, &tree);
	carrier_read(tree.parts, &carrier);
	assert(carrier.found.all.count <= CIPHERTEXT_MAX_COUNT);
	assert(carrier.own != NULL ? !carrier.own->foreign : carrier_is_alone(&carrier));
	assert(mime_is_utf8(buf_slice(&carrier.text)));
	assert(carrier.text.len == 0 || carrier.has_additions);
	if (protection_of(tree.parts) == PROTECTION_ENCRYPTED && !protection_is_signed(tree.parts))
		assert(carrier.own != NULL && !carrier.has_additions);
	carrier_free(&carrier);
	mime_tree_free(&tree);
}

static void check_html(struct slice html)
{
	struct buf text = {0};

	mime_html_to_lines(&text, html);
	assert(!mime_is_utf8(html) || mime_is_utf8(buf_slice(&text)));
	assert(slice_find_char(buf_slice(&text), '\0') == SLICE_NONE);
	buf_free(&text);
}

static void check_tnef(struct slice stream)
{
	struct mime_tnef tnef;

	mime_tnef_parse(stream, &tnef);
	assert(slice_find(stream, tnef.attachment) != SLICE_NONE || tnef.attachment.len == 0);
}

/* Whatever the name, a client finds one attachment that it does not show, under a safe name. */
static void check_file(struct slice name)
{
	struct buf part = {0};
	struct buf safe = {0};
	struct mime_tree tree;

	side_file_write(&part, name, SLICE("text"), false);
	assert(mime_is_7bit(buf_slice(&part)));
	assert(slice_find(buf_slice(&part), SLICE("\n--")) == SLICE_NONE);
	mime_tree_parse(buf_slice(&part), &tree);
	assert(mime_content_type_is(&tree.parts->type, "application", NULL));
	assert(mime_part_filename(&safe, tree.parts) && safe.data[0] != '.');
	assert(safe.len <= ATTACHMENT_MAX_NAME_SIZE + strlen(".bin"));
	assert(strpbrk(buf_cstr(&safe), "/\\:\"\r\n") == NULL);
	mime_tree_free(&tree);
	buf_free(&part);
	buf_free(&safe);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size);

	check_carrier(input);
	check_html(input);
	check_tnef(input);
	check_file(slice_head(input, KIB));
	return 0;
}
