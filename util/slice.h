/* A read-only run of bytes that someone else owns. It may hold NULs and ends with none. */
#ifndef UTIL_SLICE_H
#define UTIL_SLICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* All zeroes is the empty slice. */
struct slice {
	const char *data;
	size_t len;
};

/* From a string literal; SLICE_INIT is for static initializers. */
#define SLICE_INIT(literal)                                                                        \
	{                                                                                          \
		"" literal, sizeof(literal) - 1                                                    \
	}
#define SLICE(literal) ((struct slice)SLICE_INIT(literal))
/* The two arguments of a "%.*s" conversion. */
#define SLICE_ARG(s) (int)(s).len, ((s).len > 0 ? (s).data : "")

/* What the searching functions return when there is no match. */
#define SLICE_NONE SIZE_MAX

/* For code that looks at eight bytes at once. */
#define EACH_BYTE(value) (UINT64_C(0x0101010101010101) * (value))

/* Of eight bytes, the top bit of each that is from 'a' to 'z': there these two sums differ. */
static inline uint64_t small_letter_bits(uint64_t bytes)
{
	uint64_t ascii = bytes & EACH_BYTE(0x7f);

	return ((ascii + EACH_BYTE(0x80 - 'a')) ^ (ascii + EACH_BYTE(0x7f - 'z'))) & ~bytes &
	       EACH_BYTE(0x80);
}

static inline struct slice slice_make(const void *data, size_t len)
{
	return (struct slice){data, len};
}

/* From a C string; NULL gives the empty slice. */
static inline struct slice slice_of(const char *text)
{
	return (struct slice){text, text != NULL ? strlen(text) : 0};
}

/* The first `len` bytes, or all if there are fewer. */
static inline struct slice slice_head(struct slice s, size_t len)
{
	return (struct slice){s.data, len < s.len ? len : s.len};
}

/* All but the first `skip` bytes; empty if there are fewer. */
static inline struct slice slice_skip(struct slice s, size_t skip)
{
	if (skip > s.len)
		skip = s.len;
	return skip == 0 ? s : (struct slice){s.data + skip, s.len - skip};
}

/* At most `len` bytes from `offset` on. */
static inline struct slice slice_sub(struct slice s, size_t offset, size_t len)
{
	return slice_head(slice_skip(s, offset), len);
}

static inline char ascii_lower(char c)
{
	return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool ascii_is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/* Space or tab. */
static inline bool ascii_is_blank(char c)
{
	return c == ' ' || c == '\t';
}

/* Space, tab, CR or LF. */
static inline bool ascii_is_space(char c)
{
	return ascii_is_blank(c) || c == '\r' || c == '\n';
}

/* The "_nocase" forms, and slice_is(), fold ASCII letters only. */
static inline bool slice_equal(struct slice a, struct slice b)
{
	return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

bool slice_equal_nocase(struct slice a, struct slice b);
bool slice_is(struct slice s, const char *word);
/* Whether `s` is one of `words`, which ends with NULL. */
bool slice_is_one_of(struct slice s, const char *const *words);
/* Orders as memcmp() does, a prefix first. */
int slice_compare(struct slice a, struct slice b);

static inline bool slice_starts_with(struct slice s, struct slice prefix)
{
	return slice_equal(slice_head(s, prefix.len), prefix);
}

bool slice_starts_with_nocase(struct slice s, struct slice prefix);
bool slice_ends_with(struct slice s, struct slice suffix);
bool slice_ends_with_nocase(struct slice s, struct slice suffix);

/* The offset of the first match (the last, for rfind), or SLICE_NONE. */
size_t slice_find(struct slice s, struct slice needle);
size_t slice_find_nocase(struct slice s, struct slice needle);

static inline size_t slice_find_char(struct slice s, char c)
{
	const char *found = s.len > 0 ? memchr(s.data, c, s.len) : NULL;

	return found != NULL ? (size_t)(found - s.data) : SLICE_NONE;
}

size_t slice_rfind_char(struct slice s, char c);

/* Without leading and trailing ascii_is_space() bytes. */
static inline struct slice slice_trim(struct slice s)
{
	while (s.len > 0 && ascii_is_space(s.data[0]))
		s = slice_skip(s, 1);
	while (s.len > 0 && ascii_is_space(s.data[s.len - 1]))
		s.len--;
	return s;
}

/* Without one final LF or CRLF. */
struct slice slice_chomp(struct slice s);

/* Takes the next line, with its LF if it has one, off `rest`. False when `rest` is empty. */
static inline bool slice_next_line(struct slice *rest, struct slice *line_r)
{
	size_t end = slice_find_char(*rest, '\n');

	*line_r = end == SLICE_NONE ? *rest : slice_head(*rest, end + 1);
	*rest = slice_skip(*rest, line_r->len);
	return line_r->len > 0;
}

/* Takes the bytes before the next `separator`, and it, off `rest`. False when `rest` is empty. */
bool slice_next_token(struct slice *rest, char separator, struct slice *token_r);

/* Reads decimal digits and nothing else. False if there are none or the value exceeds `max`. */
bool slice_to_u64(struct slice s, uint64_t max, uint64_t *value_r);
/* A NUL-terminated copy, for free(). */
char *slice_dup(struct slice s);

#endif
