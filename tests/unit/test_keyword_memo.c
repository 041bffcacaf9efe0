/* The record of missed keywords: it may grow less exact, but never loses a UID. */
#include "proxy/imapd/keyword_memo.h"

#include <setjmp.h>

#include <cmocka.h>

static void write_and_read(struct keyword_memo *memo, struct buf *bytes)
{
	buf_clear(bytes);
	keyword_memo_write(memo, bytes);
	keyword_memo_free(memo);
	keyword_memo_read(buf_slice(bytes), memo);
}

static bool is_recalled(const struct keyword_memo *memo, uint64_t since, uint32_t uid)
{
	for (size_t i = 0; i < memo->count; i++) {
		if (since <= memo->stamps[i].modseq && imap_seqset_has(&memo->stamps[i].uids, uid))
			return true;
	}
	return false;
}

static void a_full_memo_loses_nothing(void **state)
{
	const uint32_t rounds = 3 * KEYWORD_MEMO_STAMPS;
	const uint32_t each = 2 * KEYWORD_MEMO_RANGES;
	struct keyword_memo memo = {0};
	struct buf bytes = {0};

	(void)state;
	for (uint32_t round = 0; round < rounds; round++) {
		struct imap_seqset uids = {0};

		for (uint32_t i = 0; i < each; i++)
			imap_seqset_add(&uids, 1 + 2 * (round * each + i));
		keyword_memo_stamp(&memo, 100 + round, &uids);
		imap_seqset_free(&uids);
		write_and_read(&memo, &bytes);
	}
	assert_true(bytes.len < 40 * KIB);
	for (uint32_t i = 0; i < rounds * each; i++)
		assert_true(is_recalled(&memo, 100 + i / each, 1 + 2 * i));
	assert_false(is_recalled(&memo, 100 + rounds - 1, 1));
	assert_false(is_recalled(&memo, 100, 2 * (rounds * each - 1)));
	keyword_memo_free(&memo);
	buf_free(&bytes);
}

static void a_damaged_memo_is_empty(void **state)
{
	struct keyword_memo memo = {0};
	struct buf bytes = {0};

	(void)state;
	imap_seqset_add_range(&memo.unstamped, 7, UINT32_MAX);
	write_and_read(&memo, &bytes);
	assert_int_equal(imap_seqset_size(&memo.unstamped), UINT32_MAX - 6);
	keyword_memo_free(&memo);
	for (size_t len = 0; len < bytes.len; len++) {
		keyword_memo_read(slice_head(buf_slice(&bytes), len), &memo);
		assert_true(imap_seqset_is_empty(&memo.unstamped));
	}
	buf_free(&bytes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_full_memo_loses_nothing),
		cmocka_unit_test(a_damaged_memo_is_empty),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
