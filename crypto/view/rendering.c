/* Opens a message's envelope, finds its protected fields, and judges its signatures. */
#include "crypto/view/rendering.h"

#include "crypto/engine/openpgp.h"
#include "crypto/scheme/first_edition.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/view/detect.h"
#include "mime/lines.h"
#include "mime/outline.h"

static bool is_first_edition(const struct rendering *rendering)
{
	return rendering->opener.verdict.settings.edition == VIEW_EDITION_FIRST;
}

/* Asks what the loop asks, so that no view differs from a message that the loop would relay. */
static bool may_differ(const struct rendering *rendering)
{
	const struct mime_part *root = rendering->tree.parts;
	struct buf canonical = {0};
	struct mime_outline outline;

	/* That release probed the first part, which a long preamble keeps out of today's probe. */
	if (is_first_edition(rendering) && first_edition_identify_inline(root, &(struct layer){0}))
		return true;
	mime_outline_from_tree(&rendering->tree, &outline);

	bool differs =
		view_may_differ(&rendering->opener.verdict.settings, root->header, &outline,
				mime_as_crlf(slice_head(root->body, VIEW_PROBE_SIZE), &canonical));

	buf_free(&canonical);
	mime_outline_free(&outline);
	return differs;
}

/* Records the first signature of the author's, and which keys could change that. */
static bool judge(struct rendering *rendering, const struct verification *verification,
		  enum view_format format)
{
	struct verdict *verdict = &rendering->opener.verdict;

	buf_add(&verdict->wanted, buf_slice(&verification->wanted));
	rendering->signature = author_find_signature(&rendering->author, verification);
	if (rendering->signature == NULL)
		return false;
	buf_set(&verdict->signer, buf_slice(&rendering->author.address));
	verdict->signer_format = format;
	return true;
}

/* Every layer covers the whole payload, so one signature of the author's in any is enough. */
static void judge_envelope(struct rendering *rendering)
{
	const struct envelope *envelope = &rendering->envelope;
	struct verdict *verdict = &rendering->opener.verdict;

	for (size_t i = envelope->layers.count; i-- > 0;) {
		const struct opened_layer *layer = &envelope->layers.items[i];

		if (judge(rendering, &layer->verification, layer_traits(layer->kind)->format))
			break;
	}
	verdict->malleable = envelope_is_malleable(envelope);
}

static struct signed_claim *read_signed_field(struct rendering *rendering, struct slice message,
					      unsigned number)
{
	struct signed_headers_claim claim;

	if (!signed_headers_read(message, number, &claim))
		return NULL;

	struct signed_claim *field = ARRAY_PUSH(&rendering->signed_fields);

	*field = (struct signed_claim){.number = number, .claim = claim};
	return field;
}

static bool judge_signed_fields(struct rendering *rendering, struct slice message,
				struct error *error_r)
{
	struct opener *opener = &rendering->opener;
	bool ok = true;

	for (unsigned number = 0; ok && number < SIGNED_HEADERS_FIELDS; number++) {
		struct signed_claim *field = read_signed_field(rendering, message, number);

		if (field == NULL || field->claim.problem != NULL)
			continue;
		ok = openpgp_verify_detached(opener->keyring, buf_slice(&field->claim.data),
					     buf_slice(&field->claim.signature),
					     &field->verification, error_r);
		if (ok && judge(rendering, &field->verification, VIEW_FORMAT_OPENPGP)) {
			opener->verdict.signed_field = (uint8_t)number;
			break;
		}
	}
	return ok;
}

static bool study_bare(struct rendering *rendering, struct error *error_r)
{
	struct opener *opener = &rendering->opener;
	struct buf canonical = {0};
	struct slice message = mime_as_crlf(rendering->message, &canonical);
	bool ok = true;

	rendering->form = RENDERING_BARE;
	carrier_free(&rendering->carrier);
	rendering->errant.shows_literals = true;
	rendering->errant.inert_files =
		opener->verdict.settings.partly_encrypted == VIEW_PARTLY_INERT;
	author_free(&rendering->author);
	author_read(buf_slice(&rendering->outer_header), NULL, &rendering->author);
	if (!opener->pinned)
		ok = judge_signed_fields(rendering, message, error_r);
	else if (opener->verdict.signer.len > 0 &&
		 read_signed_field(rendering, message, opener->verdict.signed_field) == NULL)
		buf_clear(&opener->verdict.signer);
	buf_free(&canonical);
	ok = ok && errant_layers_open(&rendering->errant, opener, rendering->tree.parts, error_r);
	if (rendering->errant.tried_files > 0)
		opener->verdict.partly = true;
	return ok;
}

static bool study_payload(struct rendering *rendering, struct error *error_r)
{
	struct opener *opener = &rendering->opener;
	const struct envelope *envelope = &rendering->envelope;
	struct slice outer = buf_slice(&rendering->outer_header);
	bool encrypted = envelope->encryption != VIEW_FORMAT_NONE;
	bool unobtrusive = envelope->layers.items[0].kind == LAYER_UNOBTRUSIVE;

	rendering->form = RENDERING_OPENED;
	shown_read(envelope->payload, opener->verdict.settings.edition, outer, encrypted,
		   &rendering->shown);
	author_read(outer, &rendering->shown.protection, &rendering->author);
	if (!opener->pinned) {
		judge_envelope(rendering);
		/* The draft's "Signature Failure Handling": then it is an ordinary message. */
		opener->verdict.bare = unobtrusive && rendering->signature == NULL;
	}
	if (opener->verdict.bare)
		return study_bare(rendering, error_r);

	shown_settle(&rendering->shown, opener->verdict.signer.len > 0, encrypted);
	header_plan_make(outer, &rendering->shown.protection, opener->verdict.signer.len > 0,
			 encrypted, &rendering->plan);
	return errant_layers_open(&rendering->errant, opener, rendering->shown.protection.body,
				  error_r) &&
	       errant_layers_open_found(&rendering->errant, opener, &rendering->carrier.found,
					rendering->carrier.own, error_r);
}

/* The outermost layer of the message's own envelope, if it has one that is to be opened. */
static bool find_envelope(struct rendering *rendering, struct layer *layer_r)
{
	const struct mime_part *root = rendering->tree.parts;
	struct verdict *verdict = &rendering->opener.verdict;
	struct carrier *carrier = &rendering->carrier;

	if (is_first_edition(rendering))
		return first_edition_identify(root, LAYER_OUTERMOST, layer_r);

	bool is_layer = layer_identify(root, LAYER_OUTERMOST, layer_r);

	if (is_layer &&
	    (layer_r->kind != LAYER_PGP_ENCRYPTED || multipart_encrypted_has_two_parts(root)))
		return true;
	carrier_read(root, carrier);
	if (carrier->own == NULL) {
		/* multipart/encrypted with no ciphertext in it is damaged. */
		layer_r->content = NULL;
		return is_layer;
	}
	*layer_r = carrier->own->layer;
	verdict->partly = carrier->has_additions;
	return !verdict->partly || verdict->settings.partly_encrypted == VIEW_PARTLY_OPEN;
}

/* Armor that does not open may be no more than an example, in a letter that is whole without it. */
static bool stands_without_envelope(const struct rendering *rendering)
{
	const struct envelope *envelope = &rendering->envelope;

	return envelope->layers.count == 0 ||
	       (envelope->payload == NULL && rendering->carrier.has_additions &&
		envelope->layers.items[0].kind == LAYER_PGP_INLINE);
}

static bool study(struct rendering *rendering, struct buf *holder, struct error *error_r)
{
	struct envelope *envelope = &rendering->envelope;
	struct layer layer;

	buf_add(&rendering->outer_header, rendering->tree.parts->header);
	if (!may_differ(rendering))
		return true;
	if (!find_envelope(rendering, &layer))
		return study_bare(rendering, error_r);
	/* What is beside the ciphertext is needed until the view is written. */
	if (!carrier_is_alone(&rendering->carrier))
		holder = NULL;
	rendering->opener.spendable = holder;

	bool opened = envelope_open(&rendering->opener, &layer, buf_slice(&rendering->outer_header),
				    envelope, error_r);

	rendering->opener.spendable = NULL;
	if (!opened)
		return false;
	if (stands_without_envelope(rendering)) {
		envelope_free(envelope);
		return study_bare(rendering, error_r);
	}
	if (envelope->payload == NULL) {
		rendering->form =
			holder != NULL && holder->len == 0 ? RENDERING_SPENT : RENDERING_CLOSED;
		return true;
	}
	if (holder != NULL && envelope->tree.parts != NULL) {
		carrier_free(&rendering->carrier);
		mime_tree_free(&rendering->tree);
		rendering->message = (struct slice){0};
		buf_free(holder);
	}
	return study_payload(rendering, error_r);
}

bool rendering_start(struct keyring *keyring, const struct view_settings *settings,
		     struct slice message, struct buf *holder, struct slice pinned,
		     struct rendering *rendering_r, struct error *error_r)
{
	struct verdict *verdict = &rendering_r->opener.verdict;

	*rendering_r = (struct rendering){
		.opener = {.keyring = keyring, .pinned = pinned.len > 0},
		.message = message,
	};
	if (pinned.len == 0)
		verdict->settings = *settings;
	else if (!verdict_unpack(pinned, verdict))
		return error_set(error_r,
				 "the record of how this message was rendered is damaged or "
				 "from a later release; run `paperknife refresh`");

	if (verdict->set_aside == VIEW_REASON_NONE &&
	    message.len > view_settings_max_size(&verdict->settings))
		verdict->set_aside = VIEW_REASON_TOO_LARGE;
	if (verdict->set_aside == VIEW_REASON_NONE) {
		mime_tree_parse(message, &rendering_r->tree);
		if (rendering_r->tree.limit == MIME_LIMIT_NONE)
			return study(rendering_r, holder, error_r);
		verdict->set_aside = VIEW_REASON_TOO_COMPLEX;
	}
	rendering_r->form = RENDERING_SET_ASIDE;
	return true;
}

enum view_status rendering_status(const struct rendering *rendering)
{
	bool is_signed = rendering->opener.verdict.signer.len > 0;
	bool encrypted = rendering->envelope.encryption != VIEW_FORMAT_NONE;

	switch (rendering->form) {
	case RENDERING_OPENED:
		/* RFC 9787 6.2.2. And anyone can encrypt a file, and put it beside a signed body.
		 */
		if (rendering->carrier.has_additions)
			return VIEW_UNPROTECTED;
		if (encrypted)
			return is_signed && carrier_is_alone(&rendering->carrier)
				       ? VIEW_SIGNED_AND_ENCRYPTED
				       : VIEW_ENCRYPTED_ONLY;
		return is_signed ? VIEW_SIGNED_ONLY : VIEW_UNPROTECTED;
	case RENDERING_CLOSED:
		return encrypted ? VIEW_UNDECRYPTABLE : VIEW_UNPROTECTED;
	case RENDERING_BARE:
		return is_signed ? VIEW_SIGNED_HEADERS : VIEW_UNPROTECTED;
	case RENDERING_ORDINARY:
	case RENDERING_SET_ASIDE:
	case RENDERING_SPENT:
		break;
	}
	return VIEW_UNPROTECTED;
}

void rendering_free(struct rendering *rendering)
{
	for (size_t i = 0; i < rendering->signed_fields.count; i++) {
		signed_headers_claim_free(&rendering->signed_fields.items[i].claim);
		verification_free(&rendering->signed_fields.items[i].verification);
	}
	ARRAY_FREE(&rendering->signed_fields);
	shown_free(&rendering->shown);
	header_plan_free(&rendering->plan);
	errant_layers_free(&rendering->errant);
	author_free(&rendering->author);
	envelope_free(&rendering->envelope);
	carrier_free(&rendering->carrier);
	buf_free(&rendering->outer_header);
	mime_tree_free(&rendering->tree);
	verdict_free(&rendering->opener.verdict);
}
