/*
 * Parameter lists, read in two ways. Lookup and removal are as forgiving as mail clients are. The
 * list for BODYSTRUCTURE follows Dovecot, which keeps closer to the grammar.
 */
#include "mime/parameters.h"

#include "mime/charset.h"
#include "mime/lexer.h"
#include "mime/limits.h"
#include "mime/transfer.h"
#include "mime/words.h"

#include <inttypes.h>

/* One "attribute=value" as it stands in the field. */
struct segment {
	struct slice name;  /* without RFC 2231's suffix */
	struct slice value; /* a token, or the inside of a quoted string */
	bool quoted;
	bool numbered; /* name*N */
	bool encoded;  /* name* or name*N* */
	uint32_t number;
	size_t position;
};

struct segments {
	ARRAY(struct segment) all;
};

static bool is_plain(const struct segment *segment)
{
	return !segment->numbered && !segment->encoded;
}

/* RFC 2231 7. An attribute whose suffix is not of that form is a plain name. */
static void split_attribute(struct slice attribute, struct segment *segment)
{
	size_t star = slice_find_char(attribute, '*');
	struct slice digits;
	uint64_t number = 0;
	bool encoded;

	segment->name = attribute;
	if (star == SLICE_NONE)
		return;
	encoded = slice_ends_with(attribute, SLICE("*"));
	digits = slice_skip(slice_head(attribute, attribute.len - encoded), star + 1);
	if (digits.len > 0 && !slice_to_u64(digits, UINT32_MAX, &number))
		return;
	segment->name = slice_head(attribute, star);
	segment->numbered = digits.len > 0;
	segment->encoded = encoded;
	segment->number = (uint32_t)number;
}

/* Senders leave values such as application/pgp-signature and ----=_Part unquoted. */
static bool is_loose_value_char(char c)
{
	return !ascii_is_space(c) && c != ';' && c != '(' && c != '"';
}

/* Reads ";attribute=value", where an unquoted value is made of the bytes that `accepts` takes. */
static bool read_segment(struct mime_lexer *lexer, bool (*accepts)(char), struct segment *segment_r)
{
	struct slice attribute;

	*segment_r = (struct segment){0};
	if (!mime_lexer_take(lexer, ';') || !mime_lexer_skip(lexer) ||
	    !mime_lexer_run(lexer, mime_is_token_char, &attribute))
		return false;
	split_attribute(attribute, segment_r);
	if (!mime_lexer_take(lexer, '=') || !mime_lexer_skip(lexer))
		return false;
	segment_r->quoted = mime_lexer_at(lexer, '"');
	if (segment_r->quoted)
		return mime_lexer_quoted(lexer, &segment_r->value);
	/* An encoded word with no quotes around it. */
	if (mime_lexer_at(lexer, '='))
		accepts = is_loose_value_char;
	return mime_lexer_run(lexer, accepts, &segment_r->value);
}

static void skip_to_semicolon(struct mime_lexer *lexer)
{
	struct slice inside;

	while (mime_lexer_skip(lexer) && !mime_lexer_done(lexer) && !mime_lexer_at(lexer, ';')) {
		if (mime_lexer_at(lexer, '"'))
			mime_lexer_quoted(lexer, &inside);
		else
			lexer->rest = slice_skip(lexer->rest, 1);
	}
}

static void add_value(struct buf *out, const struct segment *segment)
{
	if (segment->quoted)
		mime_unquote(out, segment->value);
	else
		buf_add(out, segment->value);
}

static int compare_numbers(const void *left, const void *right)
{
	const struct segment *a = left, *b = right;

	if (a->number != b->number)
		return a->number < b->number ? -1 : 1;
	return (a->position > b->position) - (a->position < b->position);
}

static int compare_names(const void *left, const void *right)
{
	const struct segment *a = left, *b = right;
	int order = slice_compare(a->name, b->name);

	return order != 0 ? order : compare_numbers(a, b);
}

static void segments_add(struct segments *segments, struct segment segment)
{
	segment.position = segments->all.count;
	*ARRAY_PUSH(&segments->all) = segment;
}

static void segments_sort(struct segments *segments, int (*compare)(const void *, const void *))
{
	if (segments->all.count > 1)
		qsort(segments->all.items, segments->all.count, sizeof(struct segment), compare);
}

/* Both forms in which one parameter may be given. */
struct forms {
	bool has_plain;
	struct segment plain;
	struct segments extended; /* sorted by number */
};

static bool forms_find(struct slice parameters, const char *name, struct forms *forms_r)
{
	struct mime_lexer lexer = mime_lexer_start(parameters);
	struct segment segment;

	*forms_r = (struct forms){0};
	for (size_t i = 0; i < MIME_MAX_PARAMETERS && !mime_lexer_done(&lexer); i++) {
		skip_to_semicolon(&lexer);
		if (!read_segment(&lexer, is_loose_value_char, &segment) ||
		    !slice_is(segment.name, name))
			continue;
		if (!is_plain(&segment)) {
			segments_add(&forms_r->extended, segment);
		} else if (!forms_r->has_plain) {
			forms_r->has_plain = true;
			forms_r->plain = segment;
		}
	}
	segments_sort(&forms_r->extended, compare_numbers);
	return forms_r->has_plain || forms_r->extended.all.count > 0;
}

/* Takes "charset'language'" off the first encoded segment (RFC 2231 4). */
static struct slice take_charset(struct slice *text)
{
	size_t first = slice_find_char(*text, '\'');
	size_t second =
		first == SLICE_NONE ? first : slice_find_char(slice_skip(*text, first + 1), '\'');
	struct slice charset = {0};

	if (second != SLICE_NONE) {
		charset = slice_head(*text, first);
		*text = slice_skip(*text, first + second + 2);
	}
	return charset;
}

static void join_decoded(const struct segments *segments, struct buf *out, struct buf *charset)
{
	struct buf value = {0};

	for (size_t i = 0; i < segments->all.count; i++) {
		const struct segment *segment = &segments->all.items[i];
		struct slice text;

		if (i > 0 && segment->number == segment[-1].number)
			continue;
		if (!segment->encoded) {
			add_value(out, segment);
			continue;
		}
		buf_clear(&value);
		add_value(&value, segment);
		text = buf_slice(&value);
		if (i == 0)
			buf_add(charset, take_charset(&text));
		mime_hex_unescape(out, '%', text);
	}
	buf_free(&value);
}

bool mime_parameter_get(struct slice parameters, const char *name, struct buf *out)
{
	struct buf charset = {0};
	struct forms forms;
	bool found = forms_find(parameters, name, &forms);

	if (out != NULL && forms.has_plain)
		add_value(out, &forms.plain);
	else if (out != NULL)
		join_decoded(&forms.extended, out, &charset);
	ARRAY_FREE(&forms.extended.all);
	buf_free(&charset);
	return found;
}

bool mime_parameter_is(struct slice parameters, const char *name, const char *expected)
{
	struct buf value = {0};
	bool is = mime_parameter_get(parameters, name, &value) &&
		  slice_is(buf_slice(&value), expected);

	buf_free(&value);
	return is;
}

bool mime_parameter_get_text(struct slice parameters, const char *name, struct buf *out)
{
	struct buf value = {0}, charset = {0};
	struct forms forms;
	bool found = forms_find(parameters, name, &forms);

	if (forms.extended.all.count > 0)
		join_decoded(&forms.extended, &value, &charset);
	else if (found)
		add_value(&value, &forms.plain);
	if (charset.len > 0)
		mime_charset_to_utf8(out, buf_slice(&charset), buf_slice(&value));
	else
		mime_words_decode(out, buf_slice(&value));
	ARRAY_FREE(&forms.extended.all);
	buf_free(&value);
	buf_free(&charset);
	return found;
}

bool mime_parameters_remove(struct buf *out, struct slice value, const char *const *names)
{
	struct mime_lexer lexer = mime_lexer_start(value);
	size_t start = out->len;
	bool removed = false;

	while (!mime_lexer_done(&lexer)) {
		struct slice from = lexer.rest;
		struct segment segment;

		read_segment(&lexer, is_loose_value_char, &segment);
		skip_to_semicolon(&lexer);
		if (slice_is_one_of(segment.name, names))
			removed = true;
		else
			buf_add(out, slice_head(from, from.len - lexer.rest.len));
	}
	/* A fold that led to the last parameter would be left as a line of blanks. */
	while (removed && out->len > start && ascii_is_space(out->data[out->len - 1]))
		buf_truncate(out, out->len - 1);
	return removed;
}

void mime_parameter_write(struct buf *out, const char *name, struct slice value)
{
	if (mime_is_printable_ascii(value)) {
		buf_printf(out, "; %s=", name);
		mime_quote(out, value);
		return;
	}
	buf_printf(out, "; %s*=utf-8''", name);
	for (size_t i = 0; i < value.len; i++) {
		char c = value.data[i];

		if ((c & 0x80) == 0 && mime_is_token_char(c) && strchr("*'%", c) == NULL) {
			buf_add_char(out, c);
		} else {
			buf_add_char(out, '%');
			buf_add_hex(out, slice_sub(value, i, 1));
		}
	}
}

static struct mime_parameter *list_add(struct mime_parameter_list *list, struct slice name)
{
	struct mime_parameter *parameter = ARRAY_PUSH(&list->all);

	buf_add(&parameter->name, name);
	return parameter;
}

/* Segments with a gap in their numbers cannot be joined. */
static void list_add_apart(struct mime_parameter_list *list, const struct segment *segments,
			   size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct mime_parameter *parameter = list_add(list, segments[i].name);

		buf_printf(&parameter->name, "*%" PRIu32 "%s", segments[i].number,
			   segments[i].encoded ? "*" : "");
		add_value(&parameter->value, &segments[i]);
	}
}

static void add_value_as_encoded(struct buf *out, const struct segment *segment)
{
	struct buf value = {0};

	add_value(&value, segment);
	for (size_t i = 0; i < value.len; i++) {
		buf_add_char(out, value.data[i]);
		if (value.data[i] == '%' && !segment->encoded)
			buf_add(out, SLICE("25"));
	}
	buf_free(&value);
}

/* Adds the segments of one name. If any of them is encoded, the joined value is. */
static void list_add_joined(struct mime_parameter_list *list, const struct segment *segments,
			    size_t count)
{
	struct mime_parameter *parameter;
	bool encoded = false;

	for (size_t i = 0; i < count; i++) {
		if (segments[i].number != i) {
			list_add_apart(list, segments, count);
			return;
		}
		encoded = encoded || segments[i].encoded;
	}
	parameter = list_add(list, segments[0].name);
	if (encoded)
		buf_add_char(&parameter->name, '*');
	if (encoded && !segments[0].encoded)
		buf_add(&parameter->value, SLICE("''"));
	for (size_t i = 0; i < count; i++)
		(encoded ? add_value_as_encoded : add_value)(&parameter->value, &segments[i]);
}

static void list_add_extended(struct mime_parameter_list *list, struct segments *extended)
{
	const struct segment *segments = extended->all.items;
	size_t end = 0;

	segments_sort(extended, compare_names);
	for (size_t start = 0; start < extended->all.count; start = end) {
		while (end < extended->all.count &&
		       slice_equal_nocase(segments[end].name, segments[start].name))
			end++;
		list_add_joined(list, segments + start, end - start);
	}
}

void mime_parameter_list_parse(struct slice parameters, struct mime_parameter_list *list_r)
{
	struct mime_lexer lexer = mime_lexer_start(parameters);
	struct segments extended = {0};
	struct segment segment;

	*list_r = (struct mime_parameter_list){0};
	for (size_t i = 0; i < MIME_MAX_PARAMETERS && !mime_lexer_done(&lexer); i++) {
		if (!read_segment(&lexer, mime_is_token_char, &segment)) {
			lexer.rest = slice_skip(lexer.rest, 1);
		} else if (is_plain(&segment)) {
			add_value(&list_add(list_r, segment.name)->value, &segment);
		} else {
			/* Dovecot gives "name*" the number of the segment before it. */
			if (!segment.numbered && extended.all.count > 0)
				segment.number = extended.all.items[extended.all.count - 1].number;
			segments_add(&extended, segment);
		}
	}
	list_add_extended(list_r, &extended);
	ARRAY_FREE(&extended.all);
}

const struct buf *mime_parameter_list_find(const struct mime_parameter_list *list, const char *name)
{
	for (size_t i = 0; i < list->all.count; i++) {
		if (slice_is(buf_slice(&list->all.items[i].name), name))
			return &list->all.items[i].value;
	}
	return NULL;
}

void mime_parameter_list_free(struct mime_parameter_list *list)
{
	for (size_t i = 0; i < list->all.count; i++) {
		buf_free(&list->all.items[i].name);
		buf_free(&list->all.items[i].value);
	}
	ARRAY_FREE(&list->all);
}
