/* Puts a rendering into words. */
#include "crypto/view/explain.h"

#include "crypto/scheme/legacy_display.h"
#include "crypto/scheme/unobtrusive.h"
#include "crypto/view/detect.h"
#include "crypto/view/fields.h"
#include "crypto/view/inert.h"
#include "crypto/view/limits.h"
#include "crypto/view/rendering.h"
#include "crypto/view/status.h"
#include "mime/date.h"
#include "mime/words.h"

static void indent(struct buf *out, size_t depth)
{
	buf_printf(out, "%*s", (int)(2 * depth + 2), "");
}

/* A sender's text, with no control character (C0 or C1) for the terminal to obey. */
static void add_text(struct buf *out, struct slice value)
{
	struct buf text = {0};

	mime_words_decode(&text, value);
	for (size_t i = 0; i + 1 < text.len; i++) {
		if (text.data[i] == '\xc2' && (unsigned char)text.data[i + 1] < 0xa0)
			text.data[i] = text.data[i + 1] = '?';
	}
	buf_add_printable(out, buf_slice(&text));
	buf_free(&text);
}

static void explain_signature(struct buf *out, const struct author *author,
			      const struct signature *signature)
{
	const char *objection = author_objection(author, signature);

	buf_add_str(out, "signature");
	if (signature->key_id.len > 0)
		buf_printf(out, " by %.*s", SLICE_ARG(buf_slice(&signature->key_id)));
	for (size_t i = 0; i < signature->addresses.list.count; i++) {
		buf_add_str(out, " <");
		add_text(out, slice_of(signature->addresses.list.items[i]));
		buf_add_char(out, '>');
	}
	if (signature->digest != NULL)
		buf_printf(out, ", %s", signature->digest);
	if (signature->created != 0) {
		buf_add_str(out, ", ");
		mime_date_write(out, (struct mime_date){.time = signature->created});
	}
	if (objection == NULL)
		buf_add_str(out, ": valid\n");
	else
		buf_printf(out, ": does not count: %s\n", objection);
}

static void explain_signatures(struct buf *out, size_t depth, const struct author *author,
			       const struct verification *verification)
{
	for (size_t i = 0; i < verification->signatures.count; i++) {
		indent(out, depth);
		buf_add_str(out, "* ");
		explain_signature(out, author, &verification->signatures.items[i]);
	}
}

static bool is_under_inline(const struct envelope *envelope)
{
	enum layer_kind outermost = envelope->layers.items[0].kind;

	return outermost == LAYER_PGP_INLINE || outermost == LAYER_PGP_LITERAL;
}

static void explain_layers(struct buf *out, const struct rendering *rendering)
{
	const struct envelope *envelope = &rendering->envelope;

	for (size_t i = 0; i < envelope->layers.count; i++) {
		const struct opened_layer *layer = &envelope->layers.items[i];
		const struct layer_traits *traits = layer_traits(layer->kind);

		indent(out, i);
		buf_add_str(out, traits->name);
		if (i + 1 == envelope->layers.count && envelope->reason != VIEW_REASON_NONE)
			buf_printf(out, ": not opened: %s", status_reason_text(envelope->reason));
		else if (traits->encrypts)
			buf_add_str(out,
				    layer->malleable ? ": decrypted (malleable)" : ": decrypted");
		else if (is_under_inline(envelope))
			buf_add_str(out, ": no signature is read, since it is inline");
		else if (traits->signs && layer->verification.signatures.count == 0)
			buf_add_str(out, ": no signature that can be read, or too many");
		buf_add_char(out, '\n');
		/* Whose they would have to be is inside what did not open. */
		if (rendering->form != RENDERING_CLOSED)
			explain_signatures(out, i + 1, &rendering->author, &layer->verification);
	}
}

static const char *part_remark(const struct rendering *rendering, const struct mime_part *part)
{
	const struct verdict *verdict = &rendering->opener.verdict;
	struct layer layer;

	if (layer_identify(part, LAYER_ERRANT, &layer) || layer_identify(part, LAYER_INNER, &layer))
		return "errant layer: earns no status";
	if (mime_content_type_is(&part->type, "multipart", "signed"))
		return "not one part and its signature: earns no status";
	if (rendering->form != RENDERING_OPENED)
		return NULL;

	const struct mime_part *body = rendering->shown.protection.body;

	if (part == rendering->envelope.payload)
		return "Cryptographic Payload";
	if (rendering->shown.protection.keys != NULL && part >= rendering->shown.protection.keys)
		return NULL;
	if (part < body || part > body + body->descendant_count)
		return "omitted";
	if (verdict->malleable && !verdict->settings.malleable_html && inert_is_needed(part))
		return "served as an inert attachment";
	if (rendering->shown.omits_legacy_display && legacy_display_has_element(part))
		return rendering->shown.lossless
			       ? "Legacy Display Element omitted, if it only repeats fields"
			       : "Legacy Display Element omitted";
	return NULL;
}

static void explain_parts(struct buf *out, const struct rendering *rendering,
			  const struct mime_part *root, size_t depth)
{
	for (size_t i = 0; i <= root->descendant_count; i++) {
		const struct mime_part *part = &root[i];
		const char *remark = part_remark(rendering, part);

		indent(out, depth + part->depth - root->depth);
		add_text(out, part->type.type);
		buf_add_char(out, '/');
		add_text(out, part->type.subtype);
		if (remark != NULL)
			buf_printf(out, " (%s)", remark);
		buf_add_char(out, '\n');
	}
}

static void explain_carrier(struct buf *out, const struct rendering *rendering)
{
	const struct carrier *carrier = &rendering->carrier;
	const struct verdict *verdict = &rendering->opener.verdict;
	struct buf name = {0};

	if (verdict->partly && verdict->settings.partly_encrypted == VIEW_PARTLY_INERT)
		buf_add_str(out, "\nIt is only partly encrypted, and partly_encrypted = inert.\n");
	if (rendering->form != RENDERING_OPENED || carrier_is_alone(carrier))
		return;
	buf_printf(out, "\nBeside the ciphertext, so that the message earns %s:\n",
		   carrier->has_additions ? "no status" : "at most encrypted-only");
	if (carrier->text.len > 0)
		buf_add_str(out, "  text, attached as unprotected.txt\n");
	for (size_t i = 0; i < carrier->files.count; i++) {
		const struct carried_file *file = &carrier->files.items[i];

		buf_clear(&name);
		mime_part_filename(&name, file->part);
		buf_add_str(out, file->ciphertext != NULL ? "  ciphertext: " : "  in the clear: ");
		add_text(out, name.len > 0 ? buf_slice(&name) : SLICE("a part with no name"));
		buf_add_char(out, '\n');
	}
	buf_free(&name);
}

static const char *errant_outcome(const struct errant_layer *layer)
{
	if (layer->kind == LAYER_PGP_FILE)
		return "offered as an attachment";
	return layer->kind == LAYER_PGP_LITERAL ? "added after the body"
						: "offered as an inert attachment";
}

static void explain_errant(struct buf *out, const struct errant_layers *errant)
{
	if (errant->all.count > 0)
		buf_add_str(out, "\nErrant encryption:\n");
	for (size_t i = 0; i < errant->all.count; i++) {
		const struct errant_layer *layer = &errant->all.items[i];

		buf_printf(out, "  %s: ", layer_traits(layer->kind)->name);
		if (layer->reason == VIEW_REASON_NONE)
			buf_printf(out, "%s\n", errant_outcome(layer));
		else
			buf_printf(out, "not opened: %s\n", status_reason_text(layer->reason));
	}
}

/* Ciphertext under `root` that was never tried. */
static void explain_untried(struct buf *out, const struct mime_part *root, bool relayed)
{
	struct ciphertexts found;

	ciphertexts_find(root, &found);
	if (relayed && found.all.count > 0)
		buf_printf(out,
			   "\nNot opened: %s, since neither a label nor the first %d bytes of the "
			   "body show it\n",
			   layer_traits(found.all.items[0].layer.kind)->name, VIEW_PROBE_SIZE);
	if (found.overflowed)
		buf_printf(out, "\nNot opened: all ciphertext after the first %d\n",
			   CIPHERTEXT_MAX_COUNT);
	else if (found.has_stray_armor)
		buf_add_str(out,
			    "\nNot opened: armor that is cut short, or is inside HTML markup or "
			    "a file of other content\n");
	ciphertexts_free(&found);
}

static void explain_signed_fields(struct buf *out, const struct rendering *rendering)
{
	for (size_t i = 0; i < rendering->signed_fields.count; i++) {
		const struct signed_claim *field = &rendering->signed_fields.items[i];

		buf_add_str(out, "\nSigned");
		if (field->number > 0)
			buf_printf(out, "-%u", field->number);
		buf_add_str(out, " field:\n");
		if (field->claim.problem != NULL)
			buf_printf(out, "  does not count: %s\n", field->claim.problem);
		explain_signatures(out, 0, &rendering->author, &field->verification);
	}
}

/* RFC 9788 4.3.1. */
static const char *protection_state(const struct rendering *rendering,
				    const struct header_entry *entry)
{
	bool is_signed = rendering->signature != NULL;

	if (entry->source != HEADER_PROTECTED)
		return entry->source == HEADER_DROPPED ? "outer, not shown" : "unprotected";
	if (rendering->envelope.encryption != VIEW_FORMAT_NONE &&
	    header_protection_hides(&rendering->shown.protection,
				    buf_slice(&rendering->outer_header), &entry->field))
		return is_signed ? "signed-and-encrypted" : "encrypted-only";
	return is_signed ? "signed-only" : "unprotected";
}

/* An outer field with a protected twin would only be listed twice. */
static bool is_repeated(const struct rendering *rendering, const struct header_entry *entry)
{
	struct header_protection as_exposed = {0};

	return entry->source == HEADER_DROPPED &&
	       !header_protection_hides(&as_exposed, rendering->shown.protection.fields->header,
					&entry->field);
}

static void explain_fields(struct buf *out, const struct rendering *rendering)
{
	const struct header_plan *plan = &rendering->plan;
	size_t count = MIN_OF(plan->entries.count, VIEW_MAX_EXPLAINED_FIELDS);

	buf_printf(out, "\nHeader fields (protection: %s):\n",
		   status_headers_name(rendering->shown.protection.scheme));
	for (size_t i = 0; i < count; i++) {
		const struct header_entry *entry = &plan->entries.items[i];

		if (is_repeated(rendering, entry))
			continue;
		buf_printf(out, "  %-21s %.*s: ", protection_state(rendering, entry),
			   SLICE_ARG(entry->field.name));
		add_text(out, entry->field.value);
		buf_add_char(out, '\n');
	}
	if (count < plan->entries.count)
		buf_printf(out, "  and %zu more\n", plan->entries.count - count);
	if (plan->from_mismatch) {
		buf_add_str(out,
			    "\nFrom mismatch: no valid signature is bound to the protected From, ");
		add_text(out, plan->protected_from);
		buf_add_str(out, ". The view shows the outer From and a warning.\n");
	}
}

static void explain_set_aside(struct buf *out, const struct rendering *rendering)
{
	const struct verdict *verdict = &rendering->opener.verdict;
	struct view view;

	view_set_aside(&verdict->settings, rendering->message, verdict->set_aside, &view);
	buf_printf(out, "Status: %s\nSet aside: %s\n", view_status_name(view.status),
		   rendering->tree.limit != MIME_LIMIT_NONE ? mime_limit_text(rendering->tree.limit)
							    : status_reason_text(view.reason));
	view_free(&view);
}

static void explain(struct buf *out, const struct rendering *rendering)
{
	buf_printf(out, "Status: %s\n", view_status_name(rendering_status(rendering)));
	if (rendering->signature != NULL) {
		buf_add_str(out, "Signer: ");
		add_text(out, buf_slice(&rendering->author.address));
		buf_add_char(out, '\n');
	}
	buf_add_str(out, "\nLayers and parts:\n");
	explain_layers(out, rendering);
	if (rendering->form == RENDERING_OPENED)
		explain_parts(out, rendering, rendering->envelope.payload,
			      rendering->envelope.layers.count);
	else if (rendering->form != RENDERING_CLOSED)
		explain_parts(out, rendering, rendering->tree.parts, 0);
	explain_carrier(out, rendering);
	explain_errant(out, &rendering->errant);
	explain_untried(out, rendering->tree.parts, rendering->form == RENDERING_ORDINARY);
	if (rendering->form == RENDERING_OPENED && rendering->envelope.tree.parts != NULL)
		explain_untried(out, rendering->envelope.payload, false);
	explain_signed_fields(out, rendering);

	if (rendering->form == RENDERING_OPENED)
		explain_fields(out, rendering);
	else if (rendering->signature == NULL)
		buf_add_str(out, "\nHeader fields: as stored, all unprotected\n");
	if (fields_have_forged(buf_slice(&rendering->outer_header)))
		buf_add_str(out, "\nRemoved: a field that arrived in Paperknife's name\n");
}

bool view_explain(struct keyring *keyring, const struct view_settings *settings,
		  struct slice message, struct buf *out, struct error *error_r)
{
	struct rendering rendering;
	bool ok = rendering_start(keyring, settings, message, NULL, (struct slice){0}, &rendering,
				  error_r);

	if (ok && rendering.form == RENDERING_SET_ASIDE)
		explain_set_aside(out, &rendering);
	else if (ok)
		explain(out, &rendering);
	rendering_free(&rendering);
	return ok;
}

static bool write_payload(struct buf *out, const struct rendering *rendering, struct error *error_r)
{
	enum view_reason reason = rendering->form == RENDERING_SET_ASIDE
					  ? rendering->opener.verdict.set_aside
					  : rendering->envelope.reason;

	if (reason != VIEW_REASON_NONE)
		return error_set(error_r, "the message does not open: %s",
				 status_reason_text(reason));
	if (rendering->envelope.layers.count == 0)
		return error_set(error_r,
				 "the message has no Cryptographic Payload, since it is neither "
				 "signed nor encrypted as a whole; try --explain");

	struct slice payload = rendering->envelope.payload->entity;
	struct buf signature = {0};

	if (rendering->envelope.layers.items[0].kind == LAYER_UNOBTRUSIVE) {
		while (unobtrusive_next_signature(&payload, &signature))
			continue;
	}
	buf_add(out, payload);
	buf_free(&signature);
	return true;
}

bool view_payload(struct keyring *keyring, const struct view_settings *settings,
		  struct slice message, struct buf *out, struct error *error_r)
{
	struct rendering rendering;
	bool ok = rendering_start(keyring, settings, message, NULL, (struct slice){0}, &rendering,
				  error_r) &&
		  write_payload(out, &rendering, error_r);

	rendering_free(&rendering);
	return ok;
}
