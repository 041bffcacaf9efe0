/* The grammar around a search program: result options, criteria, algorithm and charset. */
#include "imap/search/request.h"

static const struct {
	const char *name;
	enum imap_return option;
} return_options[] = {
	{"MIN", IMAP_RETURN_MIN},     {"MAX", IMAP_RETURN_MAX},	  {"ALL", IMAP_RETURN_ALL},
	{"COUNT", IMAP_RETURN_COUNT}, {"SAVE", IMAP_RETURN_SAVE},
};

static bool parse_return_option(struct imap_scan *scan, unsigned *returns)
{
	for (size_t i = 0; i < COUNT_OF(return_options); i++) {
		if (imap_scan_word(scan, return_options[i].name)) {
			*returns |= return_options[i].option;
			return true;
		}
	}
	return false;
}

static bool parse_returns(struct imap_scan *scan, unsigned *returns, struct error *error_r)
{
	if (!imap_scan_word(scan, "RETURN"))
		return true;
	imap_scan_space(scan);
	if (!imap_scan_char(scan, '('))
		return error_set(error_r, "Expected result options in parentheses after RETURN");
	for (imap_scan_space(scan); !imap_scan_char(scan, ')'); imap_scan_space(scan)) {
		if (!parse_return_option(scan, returns))
			return error_set(error_r,
					 "Unknown result option; use MIN, MAX, ALL, COUNT or SAVE");
	}
	if (*returns == 0)
		*returns = IMAP_RETURN_ALL;
	imap_scan_space(scan);
	return true;
}

static bool parse_charset(struct imap_scan *scan, struct buf *out, struct error *error_r)
{
	struct buf scratch = {0};
	struct slice name;

	imap_scan_space(scan);
	if (imap_scan_astring(scan, &scratch, &name))
		buf_set(out, name);
	imap_scan_space(scan);
	buf_free(&scratch);
	return out->len > 0 || error_set(error_r, "Expected a charset, such as UTF-8");
}

static bool parse_preamble(struct imap_scan *scan, struct imap_search_request *request,
			   struct error *error_r)
{
	switch (request->verb) {
	case IMAP_VERB_SEARCH:
		return parse_returns(scan, &request->returns, error_r) &&
		       (!imap_scan_word(scan, "CHARSET") ||
			parse_charset(scan, &request->charset, error_r));
	case IMAP_VERB_SORT:
		return parse_returns(scan, &request->returns, error_r) &&
		       imap_sort_parse(scan, &request->criteria, error_r) &&
		       parse_charset(scan, &request->charset, error_r);
	default:
		return imap_thread_parse(scan, &request->algorithm, error_r) &&
		       parse_charset(scan, &request->charset, error_r);
	}
}

bool imap_search_request_parse(enum imap_search_verb verb, struct slice arguments,
			       imap_keyword_test *is_own, struct imap_search_request *request_r,
			       struct error *error_r)
{
	struct imap_scan scan = imap_scan_start(arguments);

	*request_r = (struct imap_search_request){.verb = verb};
	imap_scan_space(&scan);
	return parse_preamble(&scan, request_r, error_r) &&
	       imap_program_parse(&scan, is_own, &request_r->program, error_r);
}

void imap_search_request_free(struct imap_search_request *request)
{
	buf_free(&request->charset);
	imap_program_free(&request->program);
}

bool imap_search_orders_by_facts(const struct imap_search_request *request)
{
	const struct imap_sort_criteria *criteria = &request->criteria;

	if (request->verb != IMAP_VERB_SORT)
		return request->verb == IMAP_VERB_THREAD;
	return criteria->count > 1 || !imap_sort_uses(criteria, IMAP_SORT_ARRIVAL);
}

bool imap_search_is_utf8(const struct imap_search_request *request)
{
	static const char *const names[] = {"", "UTF-8", "US-ASCII", NULL};

	return slice_is_one_of(buf_slice(&request->charset), names);
}
