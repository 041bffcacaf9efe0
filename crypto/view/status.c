/* Writes the Cryptographic Summary (RFC 9787 4.6) as a header field. */
#include "crypto/view/status.h"

#include "mime/lexer.h"

const char *view_status_name(enum view_status status)
{
	static const char *const names[VIEW_STATUS_COUNT] = {
		[VIEW_UNPROTECTED] = "unprotected",
		[VIEW_SIGNED_ONLY] = "signed-only",
		[VIEW_ENCRYPTED_ONLY] = "encrypted-only",
		[VIEW_SIGNED_AND_ENCRYPTED] = "signed-and-encrypted",
		[VIEW_SIGNED_HEADERS] = "signed-headers",
		[VIEW_UNDECRYPTABLE] = "undecryptable",
	};

	return names[status];
}

const char *status_reason_text(enum view_reason reason)
{
	static const char *const texts[VIEW_REASON_COUNT] = {
		[VIEW_REASON_NONE] = "",
		[VIEW_REASON_NO_KEY] = "no matching secret key",
		[VIEW_REASON_DAMAGED] = "damaged, or failed its integrity check",
		[VIEW_REASON_WEAK] = "weak encryption: no integrity protection, or a broken cipher",
		[VIEW_REASON_TOO_LARGE] = "over the limit on size",
		[VIEW_REASON_TOO_COMPLEX] = "over a limit on layers, parts or header size",
		[VIEW_REASON_TOO_SLOW] = "over the limit on time",
		[VIEW_REASON_CRASH] = "set aside after it stopped a worker",
		[VIEW_REASON_UNSUPPORTED] = "unsupported algorithm or format",
		[VIEW_REASON_LOCKED] = "the secret key is locked, or its card is out",
		[VIEW_REASON_WITHHELD] = "withheld by the server",
	};

	return texts[reason];
}

const char *status_headers_name(enum view_headers headers)
{
	static const char *const names[] = {
		[VIEW_HEADERS_NONE] = "none",		[VIEW_HEADERS_RFC9788] = "rfc9788",
		[VIEW_HEADERS_RFC8551] = "rfc8551",	[VIEW_HEADERS_PEP] = "pep",
		[VIEW_HEADERS_AUTOCRYPT] = "autocrypt", [VIEW_HEADERS_UNMARKED] = "unmarked",
		[VIEW_HEADERS_SUBJECT] = "subject",
	};

	return names[headers];
}

void status_write(struct buf *out, const struct view *view)
{
	if (view->status == VIEW_UNPROTECTED)
		return;

	buf_printf(out, "Paperknife-Status: %s", view_status_name(view->status));
	if (view->reason != VIEW_REASON_WITHHELD || view->format != VIEW_FORMAT_NONE)
		buf_printf(out, "; format=%s",
			   view->format == VIEW_FORMAT_SMIME ? "smime" : "openpgp");
	if (view->status == VIEW_UNDECRYPTABLE)
		buf_printf(out, "; reason=\"%s\"", status_reason_text(view->reason));
	else if (view->status != VIEW_SIGNED_HEADERS)
		buf_printf(out, "; headers=%s", status_headers_name(view->headers));
	if (view->signer.len > 0 && view->status != VIEW_ENCRYPTED_ONLY) {
		buf_add_str(out, "; signer=");
		mime_quote(out, buf_slice(&view->signer));
	}
	buf_add_str(out, "\r\n");
}
