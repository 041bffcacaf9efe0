/* Finds the message class and the attachments in a TNEF stream. */
#include "mime/tnef.h"

#include "util/pack.h"

#define SIGNATURE SLICE("\x78\x9f\x3e\x22")
#define LEGACY_KEY_SIZE 2
#define CHECKSUM_SIZE 2

enum level {
	LEVEL_MESSAGE = 1,
	LEVEL_ATTACHMENT = 2,
};

/* The low half of an attribute's ID. Writers differ in the other, which gives the type. */
enum attribute {
	ATTRIBUTE_MESSAGE_CLASS = 0x8008,
	ATTRIBUTE_ATTACH_DATA = 0x800f,
	/* Each attachment starts with it. */
	ATTRIBUTE_ATTACH_REND_DATA = 0x9002,
};

bool mime_tnef_is_label(const struct mime_content_type *type,
			const struct mime_disposition *disposition)
{
	return mime_content_type_is(type, "application", "ms-tnef") ||
	       mime_content_type_is(type, "application", "vnd.ms-tnef") ||
	       mime_parameter_is(type->parameters, "name", "winmail.dat") ||
	       mime_parameter_is(disposition->parameters, "filename", "winmail.dat");
}

static uint32_t unpack_little_endian(struct unpack *in)
{
	return __builtin_bswap32(unpack_u32(in));
}

bool mime_tnef_parse(struct slice stream, struct mime_tnef *tnef_r)
{
	struct unpack in = unpack_start(stream);

	*tnef_r = (struct mime_tnef){0};
	if (!slice_equal(unpack_raw(&in, SIGNATURE.len), SIGNATURE))
		return false;
	unpack_raw(&in, LEGACY_KEY_SIZE);
	/* Transport may have added a line end. */
	while (unpack_more(&in) && !ascii_is_space(in.rest.data[0])) {
		unsigned level = unpack_u8(&in);
		uint32_t id = unpack_little_endian(&in) & 0xffff;
		struct slice data = unpack_raw(&in, unpack_little_endian(&in));

		/* Damage shows in the content, whose own checks are the ones that count. */
		unpack_raw(&in, CHECKSUM_SIZE);
		if (level == LEVEL_MESSAGE && id == ATTRIBUTE_MESSAGE_CLASS)
			tnef_r->message_class = slice_head(data, slice_find_char(data, '\0'));
		else if (level == LEVEL_ATTACHMENT && id == ATTRIBUTE_ATTACH_REND_DATA)
			tnef_r->attachment_count++;
		else if (level == LEVEL_ATTACHMENT && id == ATTRIBUTE_ATTACH_DATA)
			tnef_r->attachment = data;
	}
	return !in.failed && slice_trim(in.rest).len == 0;
}
