/* Entries of the search index, and their life in the store. */
#include "tests/unit/support/store_fixture.h"

#include "imap/search/entry.h"
#include "imap/search/plan.h"
#include "store/index.h"
#include "store/limits.h"

#include <stdio.h>

#define MANY 1200

struct verdict {
	imap_key_set possible;
	bool needs_text;
	bool found; /* by the first key */
};

static bool is_never(struct slice keyword)
{
	(void)keyword;
	return false;
}

static bool scan_entry(const struct imap_program *program, struct slice text, struct buf *matches)
{
	struct imap_entry_reader *reader;
	struct imap_text_sink *scanner;
	struct buf terms = {0};
	bool scanned;

	imap_text_terms_pack(program, &terms);
	scanner = imap_text_scanner_new(buf_slice(&terms));
	reader = imap_entry_reader_new(scanner);
	scanned = imap_entry_extract(reader, text);
	imap_text_scanner_finish(scanner, matches);
	imap_entry_reader_free(reader);
	imap_text_scanner_free(scanner);
	buf_free(&terms);
	return scanned;
}

static struct verdict ask(const struct buf *packed, const char *keys)
{
	struct imap_scan scan = imap_scan_start(slice_of(keys));
	const char *bands[IMAP_FILTER_BANDS];
	struct imap_program program;
	struct imap_entry entry;
	struct imap_sieve sieve;
	struct imap_plan plan;
	struct verdict verdict;
	struct buf matches = {0};
	struct error error;

	assert_true(imap_program_parse(&scan, is_never, &program, &error));
	assert_true(imap_program_fold(&program));
	assert_true(imap_entry_read(buf_slice(packed), &entry));
	for (size_t i = 0; i < IMAP_FILTER_BANDS; i++)
		bands[i] = entry.filter.data + i * (entry.filter.len / IMAP_FILTER_BANDS);
	imap_sieve_init(&sieve, &program);
	imap_plan_init(&plan, &program, IMAP_NEEDS_CONTENT);
	verdict.possible = imap_sieve_pass(&sieve, bands, entry.filter.len / IMAP_FILTER_BANDS);
	verdict.needs_text = imap_plan_needs_text(&plan, 1, verdict.possible);
	assert_true(scan_entry(&program, entry.text, &matches));
	verdict.found = imap_text_matched(buf_slice(&matches), 1);
	assert_true(!verdict.found || verdict.possible != 0);
	buf_free(&matches);
	imap_plan_free(&plan);
	imap_sieve_free(&sieve);
	imap_program_free(&program);
	return verdict;
}

static void an_entry_finds_any_substring_and_none_across_parts(void **state)
{
	struct buf entry = {0};

	(void)state;
	imap_entry_build(
		SLICE("Subject: heading\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n"
		      "--b\r\nContent-Type: text/plain; charset=utf-8\r\n\r\n"
		      "Отпуск これは日本語です left\r\n--b\r\n\r\nright\r\n--b--\r\n"),
		SIZE_MAX, &entry);
	assert_true(ask(&entry, "BODY \"ТПУС\"").found);
	assert_true(ask(&entry, "BODY \"本語\"").found);
	assert_true(ask(&entry, "BODY \"語\"").found);
	assert_true(ask(&entry, "BODY \"す l\"").found);
	assert_true(ask(&entry, "BODY \"\"").found);
	assert_true(ask(&entry, "TEXT eadin").found);
	assert_false(ask(&entry, "BODY eadin").found);
	assert_false(ask(&entry, "BODY leftright").found);
	buf_free(&entry);
}

static void a_term_is_found_across_blocks(void **state)
{
	struct buf message = {0};
	struct buf entry = {0};
	char keys[64];

	(void)state;
	buf_add_str(&message, "Subject: long\r\n\r\n");
	for (unsigned int i = 0; i < 60000; i++)
		buf_printf(&message, "<%08u>", i);
	imap_entry_build(buf_slice(&message), 64 * KIB, &entry);
	assert_int_equal(entry.len, 0);
	imap_entry_build(buf_slice(&message), SIZE_MAX, &entry);
	for (unsigned int at = 64 * KIB; at < 600000; at += 64 * KIB) {
		snprintf(keys, sizeof(keys), "BODY <%08u>", at / 10);
		assert_true(ask(&entry, keys).found);
	}
	buf_free(&message);
	buf_free(&entry);
}

static void a_filter_spares_most_texts(void **state)
{
	struct buf message = {0};
	struct buf entry = {0};
	uint32_t random = 1;
	size_t passed = 0;
	char keys[64];

	(void)state;
	buf_add_str(&message, "\r\npresent ");
	for (size_t i = 0; i < 8000; i++) {
		random = random * 1664525 + 1013904223;
		buf_add_char(&message, (char)(i % 8 == 0 ? ' ' : 'a' + (random >> 16) % 26));
	}
	imap_entry_build(buf_slice(&message), SIZE_MAX, &entry);
	for (unsigned int i = 0; i < 1000; i++) {
		snprintf(keys, sizeof(keys), "BODY %06u", i * 997);
		passed += ask(&entry, keys).needs_text;
	}
	assert_in_range(passed, 0, 20);
	assert_true(ask(&entry, "NOT BODY present").needs_text);
	assert_true(ask(&entry, "OR BODY 1234567890 BODY present").needs_text);
	assert_false(ask(&entry, "BODY 1234567890 BODY present").needs_text);
	assert_false(ask(&entry, "OR NOT BODY 1234567890 BODY present").needs_text);
	buf_free(&message);
	buf_free(&entry);
}

static void empty_filter(struct buf *filter)
{
	static const char zeroes[IMAP_FILTER_BANDS * 77];

	buf_set(filter, slice_make(zeroes, sizeof(zeroes)));
}

/* Long runs of ASCII take a shortcut, which single characters never do. */
static void a_filter_is_the_same_however_its_text_is_cut(void **state)
{
	static const char *const rare[] = {"\x7f", "!", "\r", "\x01", "\xff", "Ж", "語", "😀"};
	struct buf singly = {0}, halves = {0}, text = {0};
	uint32_t random = 1;

	(void)state;
	for (size_t length = 1; length < 600; length++) {
		struct imap_grams singly_state = {0}, halves_state = {0};

		empty_filter(&singly);
		empty_filter(&halves);
		for (size_t i = 0; i < length; i++) {
			size_t start = text.len;

			random = random * 1664525 + 1013904223;
			if (random >> 24 < 6)
				buf_add_str(&text, rare[(random >> 16) % COUNT_OF(rare)]);
			else
				buf_add_char(&text, "ABCDEFGHIJKLMN  "[(random >> 16) % 16]);
			imap_filter_add(&singly, &singly_state,
					slice_skip(buf_slice(&text), start));
			if (i == length / 2 || i == length - 1) {
				imap_filter_add(&halves, &halves_state, buf_slice(&text));
				buf_clear(&text);
			}
		}
		assert_memory_equal(halves.data, singly.data, singly.len);
	}
	buf_free(&singly);
	buf_free(&halves);
	buf_free(&text);
}

/* Counts the filters that it meets, each of which must be its view's: see put_entries(). */
struct census {
	struct store_filter_pass pass;
	int64_t first;
	bool met[MANY];
};

static bool wants_all(struct store_filter_pass *pass, int64_t view)
{
	(void)pass;
	(void)view;
	return true;
}

static void note_filter(struct store_filter_pass *pass, int64_t view,
			const char *const bands[STORE_FILTER_BANDS], size_t band_size)
{
	struct census *census = CONTAINER_OF(pass, struct census, pass);
	size_t number = (size_t)(view - census->first);

	assert_int_equal(band_size, 1 + number % 3);
	assert_int_equal(bands[7][band_size - 1], (char)(number + 7));
	census->met[number] = true;
}

/* At the UIDs from 1 on. Returns the first view, which the others follow. */
static int64_t put_entries(struct store_fixture *f)
{
	struct buf filter = {0};
	int64_t view = 0;
	char stored[16];

	store_begin(f->store);
	for (uint32_t number = 0; number < MANY; number++) {
		snprintf(stored, sizeof(stored), "%u", number);
		view = store_fixture_put(f, &f->inbox, number + 1, stored);
		buf_clear(&filter);
		for (size_t i = 0; i < STORE_FILTER_BANDS * (1 + number % 3); i++)
			buf_add_char(&filter, (char)(number + i / (1 + number % 3)));
		assert_true(store_index_put(
			f->bob, &(struct store_entry){view, buf_slice(&filter), slice_of(stored)},
			&(size_t){0}, &f->error));
	}
	assert_true(store_commit(f->store, &f->error));
	buf_free(&filter);
	return view - (MANY - 1);
}

static enum store_index_step pass_on(struct store_fixture *f, struct census *census)
{
	struct store_index_reader *reader = store_index_start(f->bob, &f->error);
	enum store_index_step step = store_index_read_filters(reader, &census->pass, &f->error);

	store_index_end(reader);
	return step;
}

static enum store_index_step read_text(struct store_fixture *f, int64_t view, size_t *done)
{
	struct store_index_reader *reader = store_index_start(f->bob, &f->error);
	enum store_index_step step = store_index_read_text(reader, view, done, &f->out, &f->error);

	store_index_end(reader);
	return step;
}

static void a_pass_misses_no_filter_that_moves_meanwhile(void **state)
{
	struct store_fixture *f = *state;
	struct census census = {{1 << 7, wants_all, note_filter, 0}, put_entries(f), {0}};
	enum store_index_step step;
	size_t done = 0;

	assert_int_equal(store_fixture_sql(f, STORE_CACHE_FILE, "SELECT count(*) FROM segment"), 2);
	assert_int_equal(pass_on(f, &census), STORE_INDEX_MORE);
	assert_true(store_place_forget(f->bob, &f->inbox, 701, 701, &f->error));
	store_fixture_tidy(f);
	while ((step = pass_on(f, &census)) == STORE_INDEX_MORE)
		;
	assert_int_equal(step, STORE_INDEX_END);
	for (size_t number = 0; number < MANY; number++)
		assert_int_equal(census.met[number], number != 700);
	/* Its absence is no damage. */
	assert_int_equal(read_text(f, census.first + 700, &done), STORE_INDEX_END);
	assert_int_equal(done, 0);
}

static void an_erased_user_leaves_nothing(void **state)
{
	struct store_fixture *f = *state;

	put_entries(f);
	assert_true(store_user_erase(f->bob, &f->error));
	assert_int_equal(
		store_fixture_sql(f, STORE_CACHE_FILE,
				  "SELECT count(*) FROM (SELECT id FROM entry"
				  " UNION SELECT id FROM piece UNION SELECT id FROM filter"
				  " UNION SELECT id FROM segment UNION SELECT id FROM band)"),
		0);
}

static void a_long_text_counts_only_once_it_is_whole(void **state)
{
	static const char filter[STORE_FILTER_BANDS];
	struct store_fixture *f = *state;
	struct store_entry entry = {.view = store_fixture_put(f, &f->inbox, 1, "long"),
				    .filter = slice_make(filter, sizeof(filter))};
	struct buf text = {0};
	size_t abandoned = 0;
	size_t done = 0;

	while (text.len < 5 * STORE_STEP_BYTES / 2)
		buf_add_u64(&text, text.len);
	entry.text = buf_slice(&text);
	assert_true(store_index_put(f->bob, &entry, &abandoned, &f->error));
	while (done < text.len) {
		assert_int_equal(store_index_find(f->bob, entry.view, &f->error), STORE_MISSING);
		assert_true(store_index_put(f->bob, &entry, &done, &f->error));
	}
	assert_int_equal(store_index_find(f->bob, entry.view, &f->error), STORE_FOUND);
	buf_clear(&f->out);
	done = 0;
	assert_int_equal(read_text(f, entry.view, &done), STORE_INDEX_MORE);
	assert_int_equal(read_text(f, entry.view, &done), STORE_INDEX_MORE);
	assert_int_equal(read_text(f, entry.view, &done), STORE_INDEX_END);
	assert_true(slice_equal(buf_slice(&f->out), entry.text));
	buf_free(&text);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_entry_finds_any_substring_and_none_across_parts),
		cmocka_unit_test(a_term_is_found_across_blocks),
		cmocka_unit_test(a_filter_spares_most_texts),
		cmocka_unit_test(a_filter_is_the_same_however_its_text_is_cut),
		STORE_TEST(a_pass_misses_no_filter_that_moves_meanwhile),
		STORE_TEST(an_erased_user_leaves_nothing),
		STORE_TEST(a_long_text_counts_only_once_it_is_whole),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
