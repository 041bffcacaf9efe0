/* The settings of views, as they cross to a worker. */
#include "crypto/view/settings.h"

void view_settings_pack(struct buf *out, const struct view_settings *settings)
{
	pack_u8(out, settings->subject_mark);
	pack_u8(out, settings->malleable_html);
	pack_u8(out, settings->partly_encrypted == VIEW_PARTLY_INERT);
	pack_u64(out, settings->max_size);
	pack_u8(out, settings->edition == VIEW_EDITION_FIRST);
}

void view_settings_unpack(struct unpack *in, struct view_settings *settings_r)
{
	settings_r->subject_mark = unpack_u8(in) != 0;
	settings_r->malleable_html = unpack_u8(in) != 0;
	settings_r->partly_encrypted = unpack_u8(in) != 0 ? VIEW_PARTLY_INERT : VIEW_PARTLY_OPEN;
	settings_r->max_size = unpack_u64(in);
	settings_r->edition = unpack_u8(in) != 0 ? VIEW_EDITION_FIRST : VIEW_EDITION_CURRENT;
}
