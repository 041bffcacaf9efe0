/* The part tree: exactly which bytes each part has (RFC 2046 5.1.1), and the limits. */
#include "tests/unit/support/bytes.h"

#include "mime/limits.h"
#include "mime/outline.h"

#define MIXED(boundary) "Content-Type: multipart/mixed; boundary=" boundary "\r\n\r\n"
#define INNER MIXED("bb") "--bb\r\n\r\ninner\r\n--bb--"

static void a_delimiter_owns_the_line_end_before_it(void **state)
{
	struct mime_tree tree;

	(void)state;
	mime_tree_parse(SLICE(MIXED("b") "preamble\r\n--b \r\n" INNER
					 "\r\n--b\r\n--b\r\nA: 1\r\n\r\n"
					 "--b\n\ntext\n\n--b--\r\n--b\r\n"),
			&tree);
	assert_true(tree.parts->closed);
	assert_int_equal(tree.parts->child_count, 4);
	assert_slice(mime_part_child(tree.parts, 0)->entity, INNER);
	assert_slice(mime_part_child(tree.parts, 0)->children->body, "inner");
	assert_slice(mime_part_child(tree.parts, 1)->entity, "");
	assert_slice(mime_part_child(tree.parts, 2)->header, "A: 1\r\n");
	assert_slice(mime_part_child(tree.parts, 3)->body, "text\n");
	assert_null(mime_part_child(tree.parts, 4));
	mime_tree_free(&tree);
}

static void an_outer_delimiter_ends_an_unclosed_multipart(void **state)
{
	struct mime_tree tree;

	(void)state;
	mime_tree_parse(
		SLICE(MIXED("a") "--a\r\n" MIXED("b") "--b\r\n\r\none\r\n--a\r\n\r\n--b\r\ntwo"),
		&tree);
	assert_int_equal(tree.count, 4);
	assert_false(tree.parts[0].closed || tree.parts[1].closed);
	assert_slice(tree.parts[2].body, "one");
	assert_slice(tree.parts[3].body, "--b\r\ntwo");
	assert_ptr_equal(tree.parts[1].next, &tree.parts[3]);
	mime_tree_free(&tree);
}

static void odd_headers_hide_no_parts(void **state)
{
	static const char *const headers[] = {
		"no colon\r\nContent-Type: multipart/digest; boundary=b",
		"Content-Type: multipart/digest; boundary*=us-ascii''%62",
		"Content-Type: multipart/digest;; boundary*0=\"\"; boundary*1=b",
	};
	struct buf message = {0};
	struct mime_tree tree;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(headers); i++) {
		buf_printf(&message, "%s\r\n\r\n--b\r\n\r\nSubject: s\r\n\r\ntext\r\n--b--",
			   headers[i]);
		mime_tree_parse(buf_slice(&message), &tree);
		assert_int_equal(tree.count, 3);
		assert_int_equal(tree.parts[1].kind, MIME_PART_MESSAGE);
		assert_slice(tree.parts[2].body, "text");
		mime_tree_free(&tree);
		buf_free(&message);
	}
}

static void check_limit(const char *start, const char *piece, size_t pieces_that_fit,
			enum mime_limit limit, size_t count)
{
	struct buf message = {0};
	struct mime_tree tree;

	buf_add_str(&message, start);
	add_repeated(&message, piece, pieces_that_fit);
	mime_tree_parse(buf_slice(&message), &tree);
	assert_int_equal(tree.limit, MIME_LIMIT_NONE);
	mime_tree_free(&tree);
	buf_add_str(&message, piece);
	mime_tree_parse(buf_slice(&message), &tree);
	assert_int_equal(tree.limit, limit);
	assert_int_equal(tree.count, count);
	assert_int_equal(tree.parts->entity.len, message.len);
	mime_tree_free(&tree);
	buf_free(&message);
}

static void limits_are_reported_and_lose_no_bytes(void **state)
{
	(void)state;
	check_limit("", "Content-Type: message/rfc822\r\n\r\n", MIME_MAX_DEPTH - 1,
		    MIME_LIMIT_DEPTH, MIME_MAX_DEPTH);
	/* The unopened multipart's delimiter is also its parent's, and starts one more part there.
	 */
	check_limit("", MIXED("b") "--b\r\n", MIME_MAX_DEPTH - 1, MIME_LIMIT_DEPTH,
		    MIME_MAX_DEPTH + 1);
	check_limit(MIXED("b"), "--b\r\n", MIME_MAX_PARTS - 1, MIME_LIMIT_PARTS, MIME_MAX_PARTS);
	check_limit("", "A: 123\r\n", MIME_MAX_HEADER_SIZE / 8, MIME_LIMIT_HEADER_SIZE, 1);
}

static void an_outline_outlives_its_message(void **state)
{
	struct buf message = {0}, name = {0};
	const struct mime_outline_part *second;
	struct mime_outline outline;
	struct mime_tree tree;

	(void)state;
	buf_add_str(&message,
		    MIXED("a") "--a\r\n" INNER
			       "\r\n--a\r\nContent-Type: a/b; name=n\r\n\r\n123\r\n--a--");
	mime_tree_parse(buf_slice(&message), &tree);
	mime_outline_from_tree(&tree, &outline);
	mime_tree_free(&tree);
	buf_free(&message);
	second = &outline.parts.items[outline.parts.count - 1];
	assert_int_equal(second->depth, 1);
	assert_true(mime_content_type_is(&second->type, "a", "b"));
	assert_int_equal(second->size, 3);
	assert_true(mime_outline_filename(second, &name));
	assert_built(&name, "n");
	mime_outline_free(&outline);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_delimiter_owns_the_line_end_before_it),
		cmocka_unit_test(an_outer_delimiter_ends_an_unclosed_multipart),
		cmocka_unit_test(odd_headers_hide_no_parts),
		cmocka_unit_test(limits_are_reported_and_lose_no_bytes),
		cmocka_unit_test(an_outline_outlives_its_message),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
