/* The second half of rendering: writing the view of a message that rendering.c has studied. */
#include "crypto/view/view.h"

#include "crypto/view/attachment.h"
#include "crypto/view/body.h"
#include "crypto/view/fields.h"
#include "crypto/view/frame.h"
#include "crypto/view/mark.h"
#include "crypto/view/rendering.h"
#include "crypto/view/side_file.h"
#include "crypto/view/stand_in.h"
#include "crypto/view/status.h"
#include "crypto/view/stored.h"
#include "mime/lines.h"

static const char inert_html_notice[] =
	"This message is in HTML, and its encryption does not show whether it was\r\n"
	"altered on the way. Displaying it could send its text to whoever did that,\r\n"
	"so it is attached instead. To read it, save the attachment, take \".bin\" off\r\n"
	"its name, and open it while you are offline.\r\n";

/* Adds the warnings, and the text of a body that is only HTML and may not be displayed. */
static void fill_frame_before(const struct rendering *rendering, const struct body_style *style,
			      struct frame *frame)
{
	const struct mime_part *body = rendering->shown.protection.body;
	bool inert = (style->rules & BODY_MAKE_HTML_INERT) != 0;
	struct buf notice = {0};
	struct buf text = {0};

	if (rendering->plan.from_mismatch)
		header_plan_warn(&rendering->plan, &notice);
	if (inert && style->edition != VIEW_EDITION_FIRST)
		body_html_text(&text, style, body);
	if (inert && text.len == 0 && body_only_html(body) != NULL)
		buf_printf(&notice, "%s%s", notice.len > 0 ? "\r\n" : "", inert_html_notice);
	if (notice.len > 0)
		frame_add_notice(frame, buf_slice(&notice));
	if (text.len > 0)
		frame_write_text(ARRAY_PUSH(&frame->before), buf_slice(&text));
	buf_free(&notice);
	buf_free(&text);
}

/* None of it may be shown beside the cleartext, since anyone could have added it. */
static void fill_frame_with_additions(const struct carrier *carrier, struct frame *frame)
{
	struct buf canonical = {0};

	for (size_t i = 0; i < carrier->files.count; i++) {
		const struct carried_file *file = &carrier->files.items[i];

		if (file->ciphertext == NULL || !file->ciphertext->opened)
			side_file_write_part(ARRAY_PUSH(&frame->after), file->part);
	}
	if (carrier->text.len > 0)
		attachment_write(ARRAY_PUSH(&frame->after), "text/plain; charset=utf-8",
				 SLICE("unprotected.txt"),
				 "Text that arrived outside the encryption",
				 mime_as_crlf(buf_slice(&carrier->text), &canonical));
	buf_free(&canonical);
}

static void write_payload(struct buf *out, struct rendering *rendering)
{
	const struct verdict *verdict = &rendering->opener.verdict;
	struct body_style style = shown_style(&rendering->shown, rendering->opener.keyring);
	struct frame frame = {0};

	if (verdict->malleable && !verdict->settings.malleable_html)
		style.rules |= BODY_MAKE_HTML_INERT;
	fill_frame_before(rendering, &style, &frame);
	shown_fill_frame(&rendering->shown, &frame);
	errant_layers_fill_frame(&rendering->errant, &frame);
	fill_frame_with_additions(&rendering->carrier, &frame);
	header_plan_write(&rendering->plan, out);
	body_write(out, &style, rendering->shown.protection.body, &frame);
	frame_free(&frame);
}

static bool stored_body_is_edited(const struct rendering *rendering)
{
	const struct mime_part *root = rendering->tree.parts;

	if (body_has_forged(root))
		return true;
	return rendering->form == RENDERING_BARE &&
	       (errant_layers_have_attachment(&rendering->errant) || body_has_signed_data(root));
}

static void write_stored(struct buf *out, struct rendering *rendering)
{
	struct body_style style = {.keyring = rendering->opener.keyring};
	struct frame frame = {0};

	if (rendering_status(rendering) == VIEW_SIGNED_HEADERS) {
		size_t last = rendering->signed_fields.count - 1;

		buf_add(out, buf_slice(&rendering->signed_fields.items[last].claim.verified));
	}
	if (!stored_body_is_edited(rendering)) {
		stored_write(out, rendering->message);
		return;
	}
	stored_write_fields(out, rendering->message, false);
	buf_add_str(out, "MIME-Version: 1.0\r\n");
	errant_layers_fill_frame(&rendering->errant, &frame);
	body_write(out, &style, rendering->tree.parts, &frame);
	frame_free(&frame);
}

static bool is_unchanged(const struct rendering *rendering)
{
	struct slice header = buf_slice(&rendering->outer_header);

	if (rendering->form == RENDERING_ORDINARY)
		return true;
	return rendering->form != RENDERING_OPENED &&
	       rendering_status(rendering) == VIEW_UNPROTECTED && !fields_have_forged(header) &&
	       !(rendering->opener.verdict.settings.subject_mark &&
		 view_mark_is_imitated(header)) &&
	       !stored_body_is_edited(rendering);
}

static void summarize(const struct rendering *rendering, struct view *view)
{
	const struct verdict *verdict = &rendering->opener.verdict;
	enum view_format encryption = rendering->envelope.encryption;
	bool is_mixed = rendering->errant.all.count > 0 || !carrier_is_alone(&rendering->carrier);

	view->status = rendering_status(rendering);
	view->format = encryption != VIEW_FORMAT_NONE ? encryption : verdict->signer_format;
	view->reason = rendering->envelope.reason;
	view->unchanged = is_unchanged(rendering);
	view->confidential =
		encryption != VIEW_FORMAT_NONE || rendering->errant.decrypted_count > 0;
	view->improvable = verdict_is_improvable(verdict);
	verdict_pack(verdict, &view->verdict);
	buf_add(&view->outer_header, buf_slice(&rendering->outer_header));
	buf_add(&view->signer, buf_slice(&verdict->signer));
	if (rendering->signature != NULL)
		buf_add(&view->signer_certificate, buf_slice(&rendering->signature->certificate));
	if (rendering->form != RENDERING_OPENED)
		return;

	if (view->status != VIEW_UNPROTECTED)
		view->headers = rendering->shown.protection.scheme;
	view->tamperproof = encryption != VIEW_FORMAT_NONE && !verdict->malleable && !is_mixed;
	buf_add(&view->payload_header, rendering->shown.protection.fields->header);
}

static void write_view(struct rendering *rendering, struct view *view)
{
	const struct verdict *verdict = &rendering->opener.verdict;

	if (rendering->form == RENDERING_SPENT) {
		view->spent = true;
		return;
	}
	if (rendering->form == RENDERING_SET_ASIDE) {
		stored_set_aside(verdict, rendering->message, view);
		return;
	}
	summarize(rendering, view);
	if (view->unchanged)
		return;

	status_write(&view->bytes, view);
	if (rendering->form == RENDERING_OPENED)
		write_payload(&view->bytes, rendering);
	else if (view->status == VIEW_UNDECRYPTABLE &&
		 stand_in_is_due(&verdict->settings, rendering->message.len))
		stand_in_write(&view->bytes, rendering->message, view->reason,
			       buf_slice(&rendering->envelope.missing_keys));
	else
		write_stored(&view->bytes, rendering);
	if (verdict->settings.subject_mark)
		view_mark_apply(&view->bytes, view->status);
}

bool view_render_consuming(struct keyring *keyring, const struct view_settings *settings,
			   struct slice message, struct buf *holder, struct slice pinned,
			   struct view *view_r, struct error *error_r)
{
	struct rendering rendering;
	bool ok = rendering_start(keyring, settings, message, holder, pinned, &rendering, error_r);

	*view_r = (struct view){0};
	if (ok)
		write_view(&rendering, view_r);
	rendering_free(&rendering);
	if (ok && holder != NULL && !view_r->unchanged)
		buf_free(holder);
	return ok;
}

bool view_render(struct keyring *keyring, const struct view_settings *settings,
		 struct slice message, struct slice pinned, struct view *view_r,
		 struct error *error_r)
{
	return view_render_consuming(keyring, settings, message, NULL, pinned, view_r, error_r);
}

void view_free(struct view *view)
{
	buf_free(&view->bytes);
	buf_free(&view->verdict);
	buf_free(&view->outer_header);
	buf_free(&view->payload_header);
	buf_free(&view->signer);
	buf_free(&view->signer_certificate);
}
