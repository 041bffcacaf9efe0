/*
 * The view of a stored message: the complete RFC 5322 message that a client is shown in its place.
 * docs/formats.md says what each format earns.
 */
#ifndef CRYPTO_VIEW_VIEW_H
#define CRYPTO_VIEW_VIEW_H

#include "crypto/view/settings.h"
#include "util/buf.h"
#include "util/error.h"

struct keyring;

/* The values of this and the next three enumerations are stored: only add to them. */
enum view_status {
	VIEW_UNPROTECTED,
	VIEW_SIGNED_ONLY,
	VIEW_ENCRYPTED_ONLY,
	VIEW_SIGNED_AND_ENCRYPTED,
	VIEW_SIGNED_HEADERS,
	VIEW_UNDECRYPTABLE,
	VIEW_STATUS_COUNT,
};

enum view_format {
	VIEW_FORMAT_NONE,
	VIEW_FORMAT_OPENPGP,
	VIEW_FORMAT_SMIME,
	VIEW_FORMAT_COUNT,
};

/* How the sender protected the header fields. */
enum view_headers {
	VIEW_HEADERS_NONE,
	VIEW_HEADERS_RFC9788,	/* hp */
	VIEW_HEADERS_RFC8551,	/* wrapped in message/rfc822 */
	VIEW_HEADERS_PEP,	/* pEp format 2 */
	VIEW_HEADERS_AUTOCRYPT, /* protected-headers=v1 */
	VIEW_HEADERS_UNMARKED,	/* the payload has its own From and Subject */
	VIEW_HEADERS_SUBJECT,	/* encrypted, with a Subject but no From or marker */
};

/* Why a message is not opened. */
enum view_reason {
	VIEW_REASON_NONE,
	VIEW_REASON_NO_KEY,
	VIEW_REASON_DAMAGED,	 /* or it fails its integrity check */
	VIEW_REASON_WEAK,	 /* no integrity protection, or a broken cipher */
	VIEW_REASON_TOO_LARGE,	 /* the message or its cleartext */
	VIEW_REASON_TOO_COMPLEX, /* any other limit on its structure */
	VIEW_REASON_TOO_SLOW,	 /* rendering ran out of time */
	VIEW_REASON_CRASH,	 /* rendering killed workers */
	VIEW_REASON_UNSUPPORTED,
	VIEW_REASON_LOCKED,   /* its key waits for a person */
	VIEW_REASON_WITHHELD, /* by the server */
	VIEW_REASON_COUNT,
};

/* Owns its buffers: release them with view_free(), or take one with buf_take(). */
struct view {
	enum view_status status;
	enum view_format format;
	enum view_headers headers;
	enum view_reason reason;
	/* The stored bytes are the view, and `bytes` is empty. */
	bool unchanged;
	/* There is no view yet, and nothing else is set: see view_render_consuming(). */
	bool spent;
	/* It is undecryptable, or something in it was decrypted, whatever its status. */
	bool confidential;
	/* Its envelope is encrypted, would show tampering, and the view has nothing from elsewhere.
	 */
	bool tamperproof;
	/* Another key, certificate or trust anchor could improve the view. */
	bool improvable;
	/* The view. Its lines end with CRLF. */
	struct buf bytes;
	/* Opaque and never empty. It holds session keys, so store it sealed. */
	struct buf verdict;

	/* The stored header section. Set for every message. */
	struct buf outer_header;
	/*
	 * The header section of the Cryptographic Payload as it was sent, with hp, HP-Outer and
	 * Autocrypt-Gossip; of the wrapped message under RFC 8551 and pEp. Empty with no payload.
	 */
	struct buf payload_header;
	/* The address that a valid signature is bound to, or empty. Additions may void its status.
	 */
	struct buf signer;
	/* That signer's X.509 certificates. Empty for OpenPGP, and under a pinned verdict. */
	struct buf signer_certificate;
};

/*
 * Renders `message`, whose lines may end with LF. `pinned` is empty, or the verdict of an earlier
 * view of this message: then the same bytes result whatever has become of keys, clock,
 * settings and rules, and no signature is verified.
 *
 * False means a passing failure, such as a locked key, which must be neither stored nor shown as a
 * view; `view_r` then holds nothing. Whatever is wrong with the message itself gives a view.
 */
bool view_render(struct keyring *keyring, const struct view_settings *settings,
		 struct slice message, struct slice pinned, struct view *view_r,
		 struct error *error_r);

/*
 * The same, for a message that lies in `holder`, which is freed as soon as it is of no more use so
 * that a large message is not held three times. It is left alone when the view is `unchanged`.
 * `pinned` may lie in it too. If a large message then fails to open, its stored bytes are wanted
 * after all: the view is only `spent`, and the caller has to get them again and use view_render().
 */
bool view_render_consuming(struct keyring *keyring, const struct view_settings *settings,
			   struct slice message, struct buf *holder, struct slice pinned,
			   struct view *view_r, struct error *error_r);

/*
 * The view of a message that cannot be rendered: a stand-in for `reason` if its header says that it
 * is encrypted, else the message less its Paperknife-* fields. Parses only the header section and
 * needs no keys. Its verdict pins this view.
 *
 * For VIEW_REASON_WITHHELD pass as much of the header as is known. The verdict keeps that, so it
 * renders with any message, also an empty one.
 */
void view_set_aside(const struct view_settings *settings, struct slice message,
		    enum view_reason reason, struct view *view_r);

/* After view_render() has failed: gives a stand-in, if it failed for a key that waits for a person.
 */
bool view_set_aside_locked(struct keyring *keyring, const struct view_settings *settings,
			   struct slice message, struct view *view_r);

void view_free(struct view *view);

/*
 * Whether rendering anew may give another view than the one `verdict` pins, because a key that was
 * missing is here now, the signer's certificate was revoked, the settings have changed, the message
 * was too slow or stopped a worker, or an earlier edition of the rules made it. It errs towards
 * true.
 */
bool view_verdict_outdated(struct keyring *keyring, const struct view_settings *settings,
			   struct slice verdict);

/* The first word of Paperknife-Status, or "unprotected". */
const char *view_status_name(enum view_status status);

/*
 * What a verdict's stand-in waits for, which may come with no command: VIEW_REASON_NO_KEY,
 * VIEW_REASON_LOCKED or VIEW_REASON_WITHHELD. Else VIEW_REASON_NONE. Safe in the loop.
 */
enum view_reason view_verdict_awaits(struct slice packed);

/* Whether a key that it missed has come, or may have been unlocked. Nobody is prompted. */
bool view_verdict_key_has_come(struct keyring *keyring, struct slice verdict, bool *come_r,
			       struct error *error_r);

#endif
