/* Decrypts errant layers, each into a message file of its own. None earns a status. */
#include "crypto/view/errant.h"

#include "crypto/view/header.h"
#include "crypto/view/inert.h"
#include "crypto/view/limits.h"
#include "crypto/view/shown.h"

/* The header of the forwarded message whose body the layer is, or nothing. */
static struct slice forwarded_header(const struct mime_part *part)
{
	while (part->parent != NULL && part->parent->kind == MIME_PART_MULTIPART)
		part = part->parent;
	return part->parent != NULL ? part->header : (struct slice){0};
}

static void write_attachment(struct buf *out, size_t number, const struct opener *opener,
			     struct slice outer_header, const struct mime_part *root)
{
	struct shown shown;
	struct header_plan plan;
	struct frame frame = {0};
	struct buf message = {0};
	struct buf name = {0};

	shown_read(root, opener->verdict.settings.edition, outer_header, true, &shown);
	shown_settle(&shown, false, true);
	shown_fill_frame(&shown, &frame);

	struct body_style style = shown_style(&shown, opener->keyring);

	if (style.edition == VIEW_EDITION_FIRST)
		style.rules &= ~(unsigned)BODY_OMIT_PEP_MARKER;
	/* With no outer From there is nothing for the protected one to contradict. */
	header_plan_make(outer_header.len > 0 ? outer_header : shown.protection.fields->header,
			 &shown.protection, false, true, &plan);
	header_plan_write(&plan, &message);
	body_write(&message, &style, shown.protection.body, &frame);

	buf_printf(&name, "decrypted-%zu.eml", number);
	inert_write(out, buf_slice(&name), "Decrypted from a part of this message",
		    buf_slice(&message));
	shown_free(&shown);
	header_plan_free(&plan);
	frame_free(&frame);
	buf_free(&message);
	buf_free(&name);
}

static void add_encrypted(struct errant_layers *layers, struct opener *opener,
			  const struct mime_part *part, const struct envelope *envelope)
{
	struct errant_layer *added = ARRAY_PUSH(&layers->encrypted);

	added->kind = envelope->layers.items[0].kind;
	added->reason = envelope->reason;
	if (added->reason != VIEW_REASON_NONE)
		return;

	/* Each may be compressed, so the limit on cleartext is for all of them together. */
	layers->cleartext_size += envelope->payload->entity.len;
	if (layers->cleartext_size > view_settings_max_size(&opener->verdict.settings))
		added->reason = VIEW_REASON_TOO_LARGE;
	else
		write_attachment(&added->attachment, ++layers->attachment_count, opener,
				 forwarded_header(part), envelope->payload);
}

static bool open_one(struct errant_layers *layers, struct opener *opener,
		     const struct mime_part *part, struct error *error_r)
{
	struct envelope envelope;
	bool ok = envelope_open(opener, part, LAYER_ERRANT, &envelope, error_r);

	if (ok && envelope.encryption != VIEW_FORMAT_NONE)
		add_encrypted(layers, opener, part, &envelope);
	if (ok && envelope.layers.count > 0 && envelope.payload != NULL)
		ok = errant_layers_open(layers, opener, envelope.payload, error_r);
	envelope_free(&envelope);
	return ok;
}

static bool is_past_limits(const struct errant_layers *layers, const struct opener *opener)
{
	return layers->opened_count == VIEW_MAX_ERRANT_LAYERS ||
	       layers->cleartext_size > view_settings_max_size(&opener->verdict.settings);
}

bool errant_layers_open(struct errant_layers *layers, struct opener *opener,
			const struct mime_part *root, struct error *error_r)
{
	for (size_t i = 0; i <= root->descendant_count; i++) {
		const struct mime_part *part = &root[i];
		struct layer layer;

		if (!layer_identify(part, LAYER_ERRANT, &layer))
			continue;
		i += part->descendant_count;
		if (!is_past_limits(layers, opener)) {
			layers->opened_count++;
			if (!open_one(layers, opener, part, error_r))
				return false;
		} else if (layer_traits(layer.kind)->encrypts) {
			*ARRAY_PUSH(&layers->encrypted) = (struct errant_layer){
				.kind = layer.kind, .reason = VIEW_REASON_TOO_COMPLEX};
		}
	}
	return true;
}

void errant_layers_fill_frame(struct errant_layers *layers, struct frame *frame)
{
	for (size_t i = 0; i < layers->encrypted.count; i++) {
		struct buf *attachment = &layers->encrypted.items[i].attachment;

		if (attachment->len > 0)
			*ARRAY_PUSH(&frame->after) = buf_take(attachment);
	}
}

void errant_layers_free(struct errant_layers *layers)
{
	for (size_t i = 0; i < layers->encrypted.count; i++)
		buf_free(&layers->encrypted.items[i].attachment);
	ARRAY_FREE(&layers->encrypted);
}
