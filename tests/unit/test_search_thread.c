/* Base subjects, and threads of shapes that only a hostile sender makes (RFC 5256). */
#include "imap/search/limits.h"
#include "imap/search/subject.h"
#include "imap/search/thread.h"

#include <setjmp.h>

#include <cmocka.h>

struct mailbox {
	ARRAY(struct buf) facts;
	ARRAY(struct imap_sortable) messages;
};

static void add_message(struct mailbox *mailbox, struct buf *header)
{
	struct buf *facts = ARRAY_PUSH(&mailbox->facts);
	struct imap_sortable *message = ARRAY_PUSH(&mailbox->messages);

	imap_facts_build(buf_slice(header), header->len, facts);
	assert_true(imap_facts_read(buf_slice(facts), &message->facts));
	message->number = (uint32_t)mailbox->messages.count;
	buf_free(header);
}

static void add_reply(struct mailbox *mailbox, size_t own, size_t parent)
{
	struct buf header = {0};

	buf_printf(&header, "Message-ID: <%zu@x>\r\nReferences: <%zu@x>\r\n", own, parent);
	add_message(mailbox, &header);
}

/* Frees the mailbox. */
static void check_threads(struct mailbox *mailbox, const char *expected)
{
	struct buf out = {0};

	imap_thread_write(IMAP_THREAD_REFERENCES, mailbox->messages.items, mailbox->messages.count,
			  &out);
	assert_string_equal(buf_cstr(&out), expected);
	buf_free(&out);
	for (size_t i = 0; i < mailbox->facts.count; i++)
		buf_free(&mailbox->facts.items[i]);
	ARRAY_FREE(&mailbox->facts);
	ARRAY_FREE(&mailbox->messages);
}

static void test_base_subjects(void **state)
{
	static const struct {
		const char *subject;
		const char *base;
		bool is_reply;
	} cases[] = {
		{"", "", false},
		{"Rehearsal: today", "Rehearsal: today", false},
		{"[list] [tag] news", "news", false},
		{"[list] [tag]", "[tag]", false},
		{"[list] Re [2]: fw: news (FWD) (fwd) ", "news", true},
		{"[Fwd: Re: [list] news (fwd)]", "news", true},
		{"Re:", "", true},
		{"[a[b] Re: news", "[a[b] Re: news", false},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		bool is_reply;
		struct slice base = imap_base_subject(slice_of(cases[i].subject), &is_reply);

		assert_true(slice_equal(base, slice_of(cases[i].base)));
		assert_int_equal(is_reply, cases[i].is_reply);
	}
}

static void test_a_thread_of_any_depth(void **state)
{
	struct mailbox mailbox = {0};
	struct buf expected = {0};

	(void)state;
	buf_add_str(&expected, "* THREAD ");
	for (size_t i = 1; i <= 100000; i++) {
		add_reply(&mailbox, i, i - 1);
		buf_printf(&expected, "%c%zu", i == 1 ? '(' : ' ', i);
	}
	buf_add_str(&expected, ")\r\n");
	check_threads(&mailbox, buf_cstr(&expected));
	buf_free(&expected);
}

static void test_a_loop_is_left_open_however_long(void **state)
{
	static const size_t lengths[] = {1, 2, (size_t)IMAP_THREAD_MAX_LOOP_CHECK * 2};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(lengths); i++) {
		struct mailbox mailbox = {0};
		struct buf expected = {0};

		/* Each answers the one before; the last, which the first answers, closes the loop.
		 */
		buf_printf(&expected, "* THREAD (%zu", lengths[i]);
		for (size_t own = 1; own <= lengths[i]; own++) {
			add_reply(&mailbox, own, own > 1 ? own - 1 : lengths[i]);
			if (own < lengths[i])
				buf_printf(&expected, " %zu", own);
		}
		buf_add_str(&expected, ")\r\n");
		check_threads(&mailbox, buf_cstr(&expected));
		buf_free(&expected);
	}
}

static void test_too_many_references_keep_the_root_and_the_parent(void **state)
{
	const size_t last = (size_t)IMAP_THREAD_MAX_REFERENCES * 3;
	struct mailbox mailbox = {0};
	struct buf header = {0};

	(void)state;
	buf_add_str(&header, "References:");
	for (size_t i = 1; i <= last; i++)
		buf_printf(&header, " <%zu@x>\r\n", i);
	add_message(&mailbox, &header);
	add_reply(&mailbox, 1, 0);
	add_reply(&mailbox, last, last - 1);
	check_threads(&mailbox, "* THREAD (2 3 1)\r\n");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_base_subjects),
		cmocka_unit_test(test_a_thread_of_any_depth),
		cmocka_unit_test(test_a_loop_is_left_open_however_long),
		cmocka_unit_test(test_too_many_references_keep_the_root_and_the_parent),
	};

	return cmocka_run_group_tests_name("search_thread", tests, NULL, NULL);
}
