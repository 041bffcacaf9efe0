/* Decrypts errant layers, each into a file of its own. None earns a status. */
#include "crypto/view/errant.h"

#include "crypto/scheme/first_edition.h"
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

static void write_message(struct buf *out, size_t number, const struct opener *opener,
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

static void write_text(struct buf *out, const struct mime_part *part)
{
	struct buf text = {0};

	mime_part_text(&text, part);
	frame_write_text(out, buf_slice(&text));
	buf_free(&text);
}

static struct errant_layer *add(struct errant_layers *layers, enum layer_kind kind,
				enum view_reason reason)
{
	struct errant_layer *added = ARRAY_PUSH(&layers->all);

	*added = (struct errant_layer){.kind = kind, .reason = reason};
	return added;
}

static bool is_too_large(const struct errant_layers *layers, const struct opener *opener)
{
	return layers->cleartext_size > view_settings_max_size(&opener->verdict.settings);
}

/* Whether the cleartext is offered. */
static bool offer(struct errant_layers *layers, const struct opener *opener,
		  const struct mime_part *part, struct envelope *envelope)
{
	const struct mime_part *payload = envelope->payload;
	struct errant_layer *added = add(layers, envelope->layers.items[0].kind, envelope->reason);
	bool encrypted = envelope->encryption != VIEW_FORMAT_NONE;

	if (added->reason != VIEW_REASON_NONE)
		return false;
	/* Each may be compressed, so the limit on cleartext is for all of them together. */
	layers->cleartext_size += payload->entity.len;
	if (is_too_large(layers, opener)) {
		added->reason = VIEW_REASON_TOO_LARGE;
		return false;
	}
	layers->decrypted_count += encrypted;
	if (added->kind == LAYER_PGP_FILE) {
		added->attachment = buf_take(&envelope->unwrapped);
		envelope->payload = NULL;
	} else if (!encrypted && mime_content_type_is(&payload->type, "text", "plain")) {
		write_text(&added->attachment, payload);
	} else {
		write_message(&added->attachment, ++layers->message_count, opener,
			      forwarded_header(part), payload);
	}
	return true;
}

/* Counts the attempt, unless it is past a limit. */
static bool may_try(struct errant_layers *layers, const struct opener *opener, enum layer_kind kind)
{
	size_t *tried = kind == LAYER_PGP_FILE ? &layers->tried_files : &layers->tried_layers;
	size_t limit = kind == LAYER_PGP_FILE ? VIEW_MAX_ENCRYPTED_FILES : VIEW_MAX_ERRANT_LAYERS;

	if (*tried == limit || is_too_large(layers, opener))
		return false;
	++*tried;
	return true;
}

/* `part` is where the layer stands. */
static bool open_one(struct errant_layers *layers, struct opener *opener,
		     const struct mime_part *part, struct ciphertext *ciphertext,
		     struct error *error_r)
{
	enum layer_kind kind = ciphertext->layer.kind;
	struct envelope envelope;

	if (kind == LAYER_PGP_LITERAL && (!layers->shows_literals || ciphertext->foreign))
		return true;
	if (!may_try(layers, opener, kind)) {
		if (ciphertext->encrypted)
			add(layers, kind, VIEW_REASON_TOO_COMPLEX);
		return true;
	}

	bool ok = envelope_open_errant(opener, &ciphertext->layer,
				       layers->inert_files || ciphertext->foreign, &envelope,
				       error_r);
	bool is_layer = ok && envelope.layers.count > 0;
	bool shows_literals = layers->shows_literals;

	if (is_layer && (envelope.encryption != VIEW_FORMAT_NONE || kind == LAYER_PGP_LITERAL))
		ciphertext->opened = offer(layers, opener, part, &envelope);
	/* What was encrypted stays inert, however it is packed inside. */
	layers->shows_literals = false;
	if (is_layer && envelope.payload != NULL)
		ok = errant_layers_open(layers, opener, envelope.payload, error_r);
	layers->shows_literals = shows_literals;
	envelope_free(&envelope);
	return ok;
}

bool errant_layers_open_found(struct errant_layers *layers, struct opener *opener,
			      struct ciphertexts *found, const struct ciphertext *own,
			      struct error *error_r)
{
	for (size_t i = 0; i < found->all.count; i++) {
		struct ciphertext *ciphertext = &found->all.items[i];

		if (ciphertext != own &&
		    !open_one(layers, opener, ciphertext->layer.content, ciphertext, error_r))
			return false;
	}
	return true;
}

static bool open_as_first_edition(struct errant_layers *layers, struct opener *opener,
				  const struct mime_part *root, struct error *error_r)
{
	for (size_t i = 0; i <= root->descendant_count; i++) {
		const struct mime_part *part = &root[i];
		struct ciphertext ciphertext = {0};

		if (!first_edition_identify(part, LAYER_ERRANT, &ciphertext.layer))
			continue;
		i += part->descendant_count;
		ciphertext.encrypted = layer_traits(ciphertext.layer.kind)->encrypts;
		if (!open_one(layers, opener, part, &ciphertext, error_r))
			return false;
	}
	return true;
}

bool errant_layers_open(struct errant_layers *layers, struct opener *opener,
			const struct mime_part *root, struct error *error_r)
{
	struct ciphertexts found;

	if (opener->verdict.settings.edition == VIEW_EDITION_FIRST)
		return open_as_first_edition(layers, opener, root, error_r);
	ciphertexts_find(root, &found);

	bool ok = errant_layers_open_found(layers, opener, &found, NULL, error_r);

	ciphertexts_free(&found);
	return ok;
}

bool errant_layers_have_attachment(const struct errant_layers *layers)
{
	for (size_t i = 0; i < layers->all.count; i++) {
		if (layers->all.items[i].attachment.len > 0)
			return true;
	}
	return false;
}

void errant_layers_fill_frame(struct errant_layers *layers, struct frame *frame)
{
	for (size_t i = 0; i < layers->all.count; i++) {
		struct buf *attachment = &layers->all.items[i].attachment;

		if (attachment->len > 0)
			*ARRAY_PUSH(&frame->after) = buf_take(attachment);
	}
}

void errant_layers_free(struct errant_layers *layers)
{
	for (size_t i = 0; i < layers->all.count; i++)
		buf_free(&layers->all.items[i].attachment);
	ARRAY_FREE(&layers->all);
}
