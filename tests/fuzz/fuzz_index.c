/*
 * Entries of the search index. The input is a term, a form feed and a message. Beside memory
 * errors, it checks that the entry answers as the message does, and that its filter rules out no
 * match. The message is also taken for an entry, as one from a worker that has been subverted.
 */
#include "imap/search/collation.h"
#include "imap/search/entry.h"
#include "imap/search/filter.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
	if (!condition)
		abort();
}

static imap_key_set sieve_filter(const struct imap_program *program, struct slice filter)
{
	size_t band_size = filter.len / IMAP_FILTER_BANDS;
	const char *bands[IMAP_FILTER_BANDS];
	struct imap_sieve sieve;
	imap_key_set possible;

	for (size_t i = 0; i < IMAP_FILTER_BANDS; i++)
		bands[i] = filter.data + i * band_size;
	imap_sieve_init(&sieve, program);
	possible = imap_sieve_pass(&sieve, bands, band_size);
	imap_sieve_free(&sieve);
	return possible;
}

static bool scan_text(struct slice terms, struct slice text, struct buf *matches)
{
	struct imap_text_sink *scanner = imap_text_scanner_new(terms);
	struct imap_entry_reader *reader = imap_entry_reader_new(scanner);
	bool scanned = imap_entry_extract(reader, text);

	imap_text_scanner_finish(scanner, matches);
	imap_entry_reader_free(reader);
	imap_text_scanner_free(scanner);
	return scanned;
}

static void check_message(const struct imap_program *program, struct slice terms,
			  struct slice message)
{
	struct buf packed = {0};
	struct buf expected = {0};
	struct buf found = {0};
	struct imap_entry entry;
	imap_key_set possible;

	imap_text_match(terms, message, &expected);
	imap_entry_build(message, SIZE_MAX, &packed);
	require(imap_entry_read(buf_slice(&packed), &entry) &&
		scan_text(terms, entry.text, &found) &&
		slice_equal(buf_slice(&found), buf_slice(&expected)));
	possible = sieve_filter(program, entry.filter);
	for (size_t i = 0; i < program->keys.count; i++)
		require(!imap_text_matched(buf_slice(&found), i) ||
			(possible & imap_key_set_of(i)) != 0);
	buf_free(&packed);
	buf_free(&expected);
	buf_free(&found);
}

static void add_key(struct imap_program *program, enum imap_key_kind kind, struct slice term)
{
	struct imap_key *key = ARRAY_PUSH(&program->keys);

	key->kind = kind;
	imap_fold(&key->term, term);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice message = slice_make(data, size);
	struct imap_program program = {0};
	struct slice term = {0};
	struct buf terms = {0};
	struct buf matches = {0};
	struct imap_entry entry;

	slice_next_token(&message, '\f', &term);
	add_key(&program, IMAP_KEY_BODY, term);
	add_key(&program, IMAP_KEY_TEXT, term);
	/* A piece of the message itself, so that there is often a match. */
	add_key(&program, IMAP_KEY_TEXT, slice_head(slice_skip(message, size / 2), term.len));
	imap_text_terms_pack(&program, &terms);
	check_message(&program, buf_slice(&terms), message);
	if (imap_entry_read(message, &entry))
		sieve_filter(&program, entry.filter);
	scan_text(buf_slice(&terms), message, &matches);
	buf_free(&matches);
	buf_free(&terms);
	imap_program_free(&program);
	return 0;
}
