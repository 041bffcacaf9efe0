/* Signs of order at the start of a cleartext, each of which random bytes all but never show. */
#include "crypto/engine/smime/noise.h"

#include "mime/charset.h"

/* The least that a header over binary content has. */
#define HEADER_SAMPLE 48
/* So many random bytes take 162 different values, give or take 5. */
#define VALUES_SAMPLE 256

static bool is_control(unsigned char octet)
{
	return (octet < ' ' && octet != '\t' && octet != '\r' && octet != '\n') || octet == 0x7f;
}

static bool is_mostly_ascii(struct slice sample)
{
	size_t others = 0;

	for (size_t i = 0; i < sample.len; i++)
		others += is_control((unsigned char)sample.data[i]) || (sample.data[i] & 0x80) != 0;
	return others <= sample.len / 8;
}

static bool has_few_values(struct slice sample)
{
	bool seen[256] = {false};
	size_t values = 0;

	for (size_t i = 0; i < sample.len; i++) {
		values += !seen[(unsigned char)sample.data[i]];
		seen[(unsigned char)sample.data[i]] = true;
	}
	return values <= sample.len / 2;
}

static bool is_utf8_text(struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if (is_control((unsigned char)text.data[i]))
			return false;
	}
	return mime_is_utf8(text);
}

bool noise_may_be(struct slice cleartext)
{
	return !is_mostly_ascii(slice_head(cleartext, HEADER_SAMPLE)) &&
	       !has_few_values(slice_head(cleartext, VALUES_SAMPLE)) && !is_utf8_text(cleartext);
}
