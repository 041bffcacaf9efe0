/* The stored form of a verdict, and whether it still is the one that rendering would reach. */
#include "crypto/view/verdict.h"

#include "crypto/engine/keyring.h"
#include "util/pack.h"

/* A verdict's first byte. */
enum {
	STORED_FIRST_EDITION = 1,
	STORED_CURRENT_EDITION = 2,
};

enum {
	FLAG_SUBJECT_MARK = 1 << 0,
	FLAG_MALLEABLE_HTML = 1 << 1,
	FLAG_MALLEABLE = 1 << 2,
	FLAG_BARE = 1 << 3,
	FLAG_PARTLY_INERT = 1 << 4,
	FLAG_PARTLY = 1 << 5,
};

void verdict_pack(const struct verdict *verdict, struct buf *out)
{
	pack_u8(out, verdict->settings.edition == VIEW_EDITION_FIRST ? STORED_FIRST_EDITION
								     : STORED_CURRENT_EDITION);
	pack_u8(out,
		(verdict->settings.subject_mark ? FLAG_SUBJECT_MARK : 0) |
			(verdict->settings.malleable_html ? FLAG_MALLEABLE_HTML : 0) |
			(verdict->malleable ? FLAG_MALLEABLE : 0) |
			(verdict->bare ? FLAG_BARE : 0) |
			(verdict->settings.partly_encrypted == VIEW_PARTLY_INERT ? FLAG_PARTLY_INERT
										 : 0) |
			(verdict->partly ? FLAG_PARTLY : 0));
	pack_u64(out, verdict->settings.max_size);
	pack_u8(out, (uint8_t)verdict->set_aside);
	pack_bytes(out, buf_slice(&verdict->signer));
	pack_u8(out, (uint8_t)verdict->signer_format);
	pack_u8(out, verdict->signed_field);
	pack_bytes(out, buf_slice(&verdict->wanted));
	if (verdict->set_aside == VIEW_REASON_WITHHELD)
		pack_bytes(out, buf_slice(&verdict->header));
	for (size_t i = 0; i < verdict->decryptions.count; i++) {
		pack_u8(out, (uint8_t)verdict->decryptions.items[i].reason);
		pack_bytes(out, buf_slice(&verdict->decryptions.items[i].session_key));
	}
}

static uint8_t unpack_below(struct unpack *in, unsigned limit)
{
	uint8_t value = unpack_u8(in);

	if (value < limit)
		return value;
	in->failed = true;
	return 0;
}

bool verdict_unpack(struct slice packed, struct verdict *verdict_r)
{
	struct unpack in = unpack_start(packed);
	uint8_t edition = unpack_u8(&in);

	*verdict_r = (struct verdict){0};
	if (edition == STORED_FIRST_EDITION)
		verdict_r->settings.edition = VIEW_EDITION_FIRST;
	else if (edition != STORED_CURRENT_EDITION)
		return false;

	uint8_t flags = unpack_u8(&in);

	verdict_r->settings.subject_mark = (flags & FLAG_SUBJECT_MARK) != 0;
	verdict_r->settings.malleable_html = (flags & FLAG_MALLEABLE_HTML) != 0;
	verdict_r->malleable = (flags & FLAG_MALLEABLE) != 0;
	verdict_r->bare = (flags & FLAG_BARE) != 0;
	if ((flags & FLAG_PARTLY_INERT) != 0)
		verdict_r->settings.partly_encrypted = VIEW_PARTLY_INERT;
	verdict_r->partly = (flags & FLAG_PARTLY) != 0;
	verdict_r->settings.max_size = unpack_u64(&in);
	verdict_r->set_aside = unpack_below(&in, VIEW_REASON_COUNT);
	buf_add(&verdict_r->signer, unpack_bytes(&in));
	verdict_r->signer_format = unpack_below(&in, VIEW_FORMAT_COUNT);
	verdict_r->signed_field = unpack_u8(&in);
	buf_add(&verdict_r->wanted, unpack_bytes(&in));
	if (verdict_r->set_aside == VIEW_REASON_WITHHELD)
		buf_add(&verdict_r->header, unpack_bytes(&in));
	while (unpack_more(&in)) {
		struct verdict_decryption *decryption = ARRAY_PUSH(&verdict_r->decryptions);

		decryption->reason = unpack_below(&in, VIEW_REASON_COUNT);
		buf_add(&decryption->session_key, unpack_bytes(&in));
	}
	return unpack_done(&in);
}

void verdict_free(struct verdict *verdict)
{
	for (size_t i = 0; i < verdict->decryptions.count; i++)
		buf_free(&verdict->decryptions.items[i].session_key);
	ARRAY_FREE(&verdict->decryptions);
	buf_free(&verdict->signer);
	buf_free(&verdict->wanted);
	buf_free(&verdict->header);
}

static bool met(const struct verdict *verdict, enum view_reason reason)
{
	for (size_t i = 0; i < verdict->decryptions.count; i++) {
		if (verdict->decryptions.items[i].reason == reason)
			return true;
	}
	return verdict->set_aside == reason;
}

bool verdict_is_improvable(const struct verdict *verdict)
{
	return verdict->wanted.len > 0 &&
	       (verdict->signer.len == 0 || verdict->bare || met(verdict, VIEW_REASON_NO_KEY));
}

static bool settings_matter(const struct verdict *verdict, const struct view_settings *now)
{
	const struct view_settings *then = &verdict->settings;

	return then->subject_mark != now->subject_mark ||
	       (then->malleable_html != now->malleable_html && verdict->malleable) ||
	       (then->partly_encrypted != now->partly_encrypted && verdict->partly) ||
	       (then->max_size != now->max_size && met(verdict, VIEW_REASON_TOO_LARGE));
}

/*
 * The first edition took passing failures for damage, had other rules for certificates, and opened
 * less. Its verdicts do not say which of that they met, unless the message was past a limit.
 */
static bool edition_matters(const struct verdict *verdict, const struct view_settings *now)
{
	return verdict->settings.edition != now->edition &&
	       verdict->set_aside != VIEW_REASON_TOO_LARGE &&
	       verdict->set_aside != VIEW_REASON_TOO_COMPLEX;
}

static bool wanted_key_is_here(struct keyring *keyring, const struct verdict *verdict)
{
	struct error error;
	bool found = false;

	return verdict->wanted.len > 0 &&
	       (!keyring_has_wanted(keyring, buf_slice(&verdict->wanted), &found, &error) || found);
}

bool view_verdict_outdated(struct keyring *keyring, const struct view_settings *settings,
			   struct slice packed)
{
	struct verdict verdict;
	bool outdated =
		!verdict_unpack(packed, &verdict) || settings_matter(&verdict, settings) ||
		edition_matters(&verdict, settings) || verdict.set_aside == VIEW_REASON_TOO_SLOW ||
		verdict.set_aside == VIEW_REASON_CRASH ||
		verdict.set_aside == VIEW_REASON_WITHHELD || wanted_key_is_here(keyring, &verdict);

	verdict_free(&verdict);
	return outdated;
}

enum view_reason view_verdict_awaits(struct slice packed)
{
	static const enum view_reason reasons[] = {VIEW_REASON_NO_KEY, VIEW_REASON_LOCKED,
						   VIEW_REASON_WITHHELD};
	enum view_reason awaited = VIEW_REASON_NONE;
	struct verdict verdict;
	bool readable = verdict_unpack(packed, &verdict);

	for (size_t i = 0; readable && i < COUNT_OF(reasons); i++) {
		if (met(&verdict, reasons[i]))
			awaited = reasons[i];
	}
	verdict_free(&verdict);
	return awaited;
}

bool view_verdict_key_has_come(struct keyring *keyring, struct slice packed, bool *come_r,
			       struct error *error_r)
{
	struct verdict verdict;
	bool ok;

	*come_r = false;
	ok = !verdict_unpack(packed, &verdict) ||
	     keyring_has_wanted(keyring, buf_slice(&verdict.wanted), come_r, error_r);
	verdict_free(&verdict);
	return ok;
}
