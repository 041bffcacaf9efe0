/* Writing the notes by which mail that derives from an encrypted message is recognized. */
#include "crypto/compose/note.h"

#include "crypto/compose/fingerprint.h"
#include "crypto/compose/secrets.h"
#include "crypto/compose/subject.h"
#include "mime/header.h"
#include "mime/message_id.h"
#include "util/pack.h"

bool note_pack_key(struct buf *out, enum note_kind kind, struct slice name)
{
	if (name.len == 0)
		return false;
	pack_u32(out, (uint32_t)name.len + 1);
	pack_u8(out, kind);
	buf_add(out, name);
	return true;
}

void note_subject(enum note_kind kind, struct slice header, struct buf *out)
{
	struct buf subject = {0};

	subject_fold(mime_header_get(header, "Subject"), &subject);
	if (note_pack_key(out, kind, subject_base(buf_slice(&subject))))
		pack_bytes(out, SLICE(""));
	buf_free(&subject);
}

void note_name_message(struct slice message, struct slice fingerprint, struct buf *out)
{
	struct slice value = mime_header_get(message, "Message-ID");
	uint8_t computed[VIEW_FINGERPRINT_SIZE];
	struct buf id = {0};

	if (mime_message_id_next_loose(&value, &id)) {
		buf_add(out, buf_slice(&id));
	} else if (fingerprint.len > 0) {
		buf_add(out, fingerprint);
	} else {
		view_fingerprint(message, computed);
		buf_add(out, slice_make(computed, sizeof(computed)));
	}
	buf_free(&id);
}

void note_encrypted_message(enum note_kind kind, struct slice name, struct slice header,
			    struct slice exposed, struct buf *out)
{
	struct buf secrets = {0};
	struct buf subject = {0};
	bool hidden = secrets_of_subject(header, exposed, &secrets);

	subject_fold(mime_header_get(header, "Subject"), &subject);
	if (note_pack_key(out, hidden ? NOTE_HIDDEN_SUBJECT : NOTE_OPEN_SUBJECT,
			  subject_base(buf_slice(&subject))))
		pack_bytes(out, buf_slice(&secrets));
	secrets_of_fields(header, exposed, &secrets);
	if (note_pack_key(out, kind, name))
		pack_bytes(out, buf_slice(&secrets));
	buf_free(&secrets);
	buf_free(&subject);
}
