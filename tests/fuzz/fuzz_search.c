/*
 * SEARCH, SORT and THREAD. The input is a command's arguments and then messages, with a form feed
 * after each. Beside memory errors, it checks that every thread names each message once, and that
 * no match is ruled out beforehand.
 */
#include "imap/search/plan.h"
#include "imap/search/result.h"
#include "imap/search/text.h"

#define MAX_MESSAGES 32

struct mailbox {
	struct slice texts[MAX_MESSAGES];
	struct buf facts[MAX_MESSAGES];
	struct imap_sortable messages[MAX_MESSAGES];
	size_t count;
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
	if (!condition)
		abort();
}

static bool is_own(struct slice keyword)
{
	return slice_starts_with(keyword, SLICE("$"));
}

static void load(struct mailbox *mailbox, struct slice input)
{
	struct slice text;

	while (mailbox->count < MAX_MESSAGES && slice_next_token(&input, '\f', &text)) {
		size_t i = mailbox->count++;

		/* A worker's reply is not trusted either. */
		imap_facts_read(text, &mailbox->messages[i].facts);
		imap_facts_build(text, text.len, &mailbox->facts[i]);
		require(imap_facts_read(buf_slice(&mailbox->facts[i]),
					&mailbox->messages[i].facts));
		mailbox->texts[i] = text;
		mailbox->messages[i].number = (uint32_t)i + 1;
	}
}

static void check_threads(const struct mailbox *mailbox, enum imap_thread_algorithm algorithm)
{
	struct buf out = {0};
	uint64_t seen = 0;
	int depth = 0;

	imap_thread_write(algorithm, mailbox->messages, mailbox->count, &out);
	for (char *next = (char *)buf_cstr(&out); *next != '\0';) {
		if (ascii_is_digit(*next)) {
			uint64_t bit = (uint64_t)1 << (strtoul(next, &next, 10) - 1);

			require(depth > 0 && (seen & bit) == 0);
			seen |= bit;
		} else {
			depth += (*next == '(') - (*next == ')');
			next++;
		}
	}
	require(depth == 0 && seen == ((uint64_t)1 << mailbox->count) - 1);
	buf_free(&out);
}

static void check_program(const struct mailbox *mailbox, const struct imap_program *program)
{
	struct imap_plan plan;
	struct buf terms = {0};
	struct buf matches = {0};

	imap_plan_init(&plan, program, IMAP_NEEDS_PROXY | IMAP_NEEDS_CONTENT);
	for (size_t i = 0; i < plan.queries.count; i++) {
		struct imap_query *query = &plan.queries.items[i];
		struct imap_scan scan = imap_scan_start(buf_slice(&query->keys));
		struct imap_program piece;
		struct error error;

		require(imap_program_parse(&scan, is_own, &piece, &error) &&
			imap_program_needs(&piece) == 0);
		imap_program_free(&piece);
		imap_seqset_add(&query->found, (uint32_t)i % 3 + 1);
	}
	imap_text_terms_pack(program, &terms);
	for (uint32_t i = 0; i < mailbox->count; i++) {
		buf_clear(&matches);
		imap_text_match(buf_slice(&terms), mailbox->texts[i], &matches);

		struct imap_evidence evidence = {.saved = i % 2,
						 .keywords = SLICE("($a $b)"),
						 .facts = mailbox->messages[i].facts,
						 .header = mailbox->texts[i],
						 .text_matches = buf_slice(&matches)};

		require(!imap_plan_matches(&plan, i + 1, &evidence) ||
			imap_plan_allows(&plan, i + 1));
	}
	buf_free(&terms);
	buf_free(&matches);
	imap_plan_free(&plan);
}

static void read_as_response(struct slice text)
{
	struct imap_response response;
	struct imap_seqset set = {0};

	if (imap_response_parse(text, &response))
		imap_search_result_read(&response, &set);
	imap_seqset_free(&set);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size);
	struct slice arguments = {0};
	struct mailbox mailbox = {0};

	slice_next_token(&input, '\f', &arguments);
	load(&mailbox, input);
	read_as_response(arguments);
	for (unsigned algorithm = 0; algorithm < IMAP_THREAD_ALGORITHM_COUNT; algorithm++)
		check_threads(&mailbox, algorithm);
	for (unsigned verb = IMAP_VERB_SEARCH; verb <= IMAP_VERB_THREAD; verb++) {
		struct imap_search_request request;
		struct error error;

		if (imap_search_request_parse(verb, arguments, is_own, &request, &error) &&
		    imap_program_fold(&request.program)) {
			check_program(&mailbox, &request.program);
			imap_sort(&request.criteria, mailbox.messages, mailbox.count);
		}
		imap_search_request_free(&request);
	}
	for (size_t i = 0; i < mailbox.count; i++)
		buf_free(&mailbox.facts[i]);
	return 0;
}
