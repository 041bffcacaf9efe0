/* IMAP's dates are those of RFC 5322 with hyphens for the first two spaces. */
#include "imap/search/date.h"

#include "mime/date.h"

static bool parse(struct slice text, const char *time_of_day, int64_t *time_r)
{
	struct slice day;
	struct slice month;

	if (!slice_next_token(&text, '-', &day) || !slice_next_token(&text, '-', &month))
		return false;

	struct buf spaced = {0};
	struct mime_date date;

	buf_printf(&spaced, "%.*s %.*s %.*s%s", SLICE_ARG(day), SLICE_ARG(month), SLICE_ARG(text),
		   time_of_day);

	bool valid = mime_date_parse(buf_slice(&spaced), &date);

	if (valid)
		*time_r = date.time;
	buf_free(&spaced);
	return valid;
}

bool imap_date_parse(struct slice text, int64_t *time_r)
{
	return text.len >= strlen("1-Feb-1994") && text.len <= strlen("01-Feb-1994") &&
	       parse(text, " 00:00:00 +0000", time_r);
}

bool imap_date_time_parse(struct slice text, int64_t *time_r)
{
	return parse(text, "", time_r);
}
