/* Reading and writing the Date field. */
#include "mime/date.h"

#include "mime/lexer.h"
#include "util/alloc.h"

#include <time.h>

static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
				     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
static const char *const weekdays[] = {"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};

/* RFC 5322 4.3, which also says to read the military zones and all others as UTC. */
static const struct {
	const char *name;
	int hours;
} zones[] = {
	{"EDT", -4}, {"EST", -5}, {"CDT", -5}, {"CST", -6},
	{"MDT", -6}, {"MST", -7}, {"PDT", -7}, {"PST", -8},
};

static bool read_atom(struct mime_lexer *lexer, struct slice *atom_r)
{
	return mime_lexer_skip(lexer) && mime_lexer_run(lexer, mime_is_atom_char, atom_r);
}

static bool to_number(struct slice digits, size_t min_len, size_t max_len, int *number_r)
{
	uint64_t number;

	if (digits.len < min_len || digits.len > max_len || !slice_to_u64(digits, 9999, &number))
		return false;
	*number_r = (int)number;
	return true;
}

static bool read_number(struct mime_lexer *lexer, size_t min_len, size_t max_len, int *number_r)
{
	struct slice atom;

	return read_atom(lexer, &atom) && to_number(atom, min_len, max_len, number_r);
}

/* The weekday is not checked against the date. */
static bool read_day(struct mime_lexer *lexer, int *day_r)
{
	struct slice atom;

	if (!read_atom(lexer, &atom))
		return false;
	if (atom.len == 3)
		return mime_lexer_take(lexer, ',') && read_number(lexer, 1, 2, day_r);
	return to_number(atom, 1, 2, day_r);
}

static bool read_month(struct mime_lexer *lexer, int *month_r)
{
	struct slice atom;

	if (!read_atom(lexer, &atom))
		return false;
	for (size_t i = 0; i < COUNT_OF(months); i++) {
		if (slice_is(slice_head(atom, 3), months[i])) {
			*month_r = (int)i;
			return true;
		}
	}
	return false;
}

/* As years since 1900. Two digits mean 1970 to 2069, as on IMAP servers: no mail is older. */
static bool read_year(struct mime_lexer *lexer, int *year_r)
{
	struct slice atom;
	int year;

	if (!read_atom(lexer, &atom) || !to_number(atom, 2, 4, &year))
		return false;
	if (atom.len == 2)
		year += year < 70 ? 2000 : 1900;
	*year_r = year - 1900;
	return year >= 1900;
}

/* Some senders write 10.30.00. */
static bool take_time_separator(struct mime_lexer *lexer)
{
	return mime_lexer_take(lexer, ':') || mime_lexer_take(lexer, '.');
}

static bool read_time(struct mime_lexer *lexer, struct tm *tm)
{
	if (!read_number(lexer, 1, 2, &tm->tm_hour) || !take_time_separator(lexer) ||
	    !read_number(lexer, 2, 2, &tm->tm_min) ||
	    (take_time_separator(lexer) && !read_number(lexer, 2, 2, &tm->tm_sec)))
		return false;
	/* time_t has no leap seconds. */
	if (tm->tm_sec == 60)
		tm->tm_sec = 59;
	return tm->tm_hour < 24 && tm->tm_min < 60 && tm->tm_sec < 60;
}

static int zone_minutes(struct slice zone)
{
	int hhmm;

	if (zone.len == 5 && (zone.data[0] == '+' || zone.data[0] == '-') &&
	    to_number(slice_skip(zone, 1), 4, 4, &hhmm))
		return (zone.data[0] == '-' ? -1 : 1) * (hhmm / 100 * 60 + hhmm % 100);
	for (size_t i = 0; i < COUNT_OF(zones); i++) {
		if (slice_is(zone, zones[i].name))
			return zones[i].hours * 60;
	}
	return 0;
}

bool mime_date_parse(struct slice value, struct mime_date *date_r)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	struct tm tm = {0};
	struct slice zone;
	time_t local;
	int day;

	if (!read_day(&lexer, &day) || !read_month(&lexer, &tm.tm_mon) ||
	    !read_year(&lexer, &tm.tm_year) || !read_time(&lexer, &tm) || !read_atom(&lexer, &zone))
		return false;
	tm.tm_mday = day;
	local = timegm(&tm);
	/* timegm() has moved a day that the month lacks into another month. */
	if (tm.tm_mday != day)
		return false;
	date_r->zone = zone_minutes(zone);
	date_r->time = (int64_t)local - date_r->zone * 60;
	return true;
}

void mime_date_write(struct buf *out, struct mime_date date)
{
	time_t local = (time_t)(date.time + date.zone * 60);
	struct tm tm = {0};

	gmtime_r(&local, &tm);
	buf_printf(out, "%s, %02d %s %04d %02d:%02d:%02d %c%02d%02d", weekdays[tm.tm_wday],
		   tm.tm_mday, months[tm.tm_mon], tm.tm_year + 1900, tm.tm_hour, tm.tm_min,
		   tm.tm_sec, date.zone < 0 ? '-' : '+', abs(date.zone) / 60, abs(date.zone) % 60);
}
