/* Prints on disk depend on how text is split into words, and plain words have a path of their own.
 */
#include "crypto/compose/text/words.h"
#include "tests/unit/support/bytes.h"
#include "util/alloc.h"

/* The values are among the test vectors of FNV-1a in draft-eastlake-fnv. */
static void a_word_has_the_fnv_hash_of_its_small_letters(void **state)
{
	struct buf storage = {0};
	struct words words = words_split(SLICE(" foobar a FooBar foobar"), &storage);
	const uint64_t hashes[] = {0x85944171f73967e8, 0xaf63dc4c8601ec8c, 0x85944171f73967e8,
				   0x85944171f73967e8};

	(void)state;
	assert_int_equal(words.count, COUNT_OF(hashes));
	for (size_t i = 0; i < COUNT_OF(hashes); i++)
		assert_int_equal(words.items[i].hash, hashes[i]);
	buf_free(&storage);
}

static void assert_split_as_in_capitals(struct slice text)
{
	struct buf capitals = {0}, storage[2] = {0};

	for (size_t i = 0; i < text.len; i++)
		buf_add_char(&capitals, (char)(text.data[i] >= 'a' && text.data[i] <= 'z'
						       ? text.data[i] - 'a' + 'A'
						       : text.data[i]));
	struct words small = words_split(text, &storage[0]);
	struct words large = words_split(buf_slice(&capitals), &storage[1]);

	assert_int_equal(small.count, large.count);
	for (size_t i = 0; i < small.count; i++) {
		small.items[i].flags |= WORD_IS_LOWER;
		large.items[i].flags |= WORD_IS_LOWER;
		assert_memory_equal(&small.items[i], &large.items[i], sizeof(struct word));
	}
	buf_free(&capitals);
	buf_free(&storage[0]);
	buf_free(&storage[1]);
}

static void case_changes_nothing_else(void **state)
{
	static const char *const joints[] = {" ", "\r\n",     "\n",	   "\t",  ". ",
					     ".", "+1 ",      " +",	   "@",	  "`",
					     "{", "\xc3\xa9", "\xe1\xe2 ", "\x7f"};
	static const size_t lengths[] = {0, 1, 7, 8, 9, 20, 300};
	struct buf text = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(joints) * COUNT_OF(joints) * COUNT_OF(lengths); i++) {
		buf_set(&text, SLICE("we"));
		buf_add_str(&text, joints[i % COUNT_OF(joints)]);
		for (size_t n = lengths[i / COUNT_OF(joints) / COUNT_OF(joints)]; n > 0; n--)
			buf_add_char(&text, (char)('a' + n * 25 % 26));
		buf_add_str(&text, joints[i / COUNT_OF(joints) % COUNT_OF(joints)]);
		assert_split_as_in_capitals(buf_slice(&text));
		buf_add_str(&text, "4 and so forth");
		assert_split_as_in_capitals(buf_slice(&text));
	}
	buf_free(&text);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_word_has_the_fnv_hash_of_its_small_letters),
		cmocka_unit_test(case_changes_nothing_else),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
