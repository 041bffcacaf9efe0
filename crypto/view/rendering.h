/* The first half of rendering: finding out what a message is. view.c and explain.c write it up. */
#ifndef CRYPTO_VIEW_RENDERING_H
#define CRYPTO_VIEW_RENDERING_H

#include "crypto/scheme/carrier.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/view/author.h"
#include "crypto/view/errant.h"
#include "crypto/view/header.h"
#include "crypto/view/shown.h"

enum rendering_form {
	/* Nothing in it calls for a look. */
	RENDERING_ORDINARY,
	/* Past a limit, for the reason in the verdict. */
	RENDERING_SET_ASIDE,
	/* It has no Cryptographic Envelope, but may have errant layers or forged fields. */
	RENDERING_BARE,
	/* Its envelope does not open. */
	RENDERING_CLOSED,
	/* The same, but the stored bytes have been given up in the hope that it would open. */
	RENDERING_SPENT,
	RENDERING_OPENED,
};

/* A Signed field and what became of it. */
struct signed_claim {
	unsigned number;
	struct signed_headers_claim claim;
	struct verification verification;
};

struct rendering {
	enum rendering_form form;
	struct opener opener;
	/* These two are gone once `holder` has been freed. */
	struct slice message;
	struct mime_tree tree;
	struct buf outer_header;
	/* Unless the message is a layer as a whole. Its parts are gone with `tree`. */
	struct carrier carrier;
	struct envelope envelope;
	struct author author;
	/* The signature that counts. NULL under a pinned verdict too. */
	const struct signature *signature;
	struct errant_layers errant;
	/* For RENDERING_OPENED. */
	struct shown shown;
	struct header_plan plan;
	/* For RENDERING_BARE. If there is a signer, it is the last one's. */
	ARRAY(struct signed_claim) signed_fields;
};

/* The arguments are those of view_render_consuming(). Free `rendering_r` whatever is returned. */
bool rendering_start(struct keyring *keyring, const struct view_settings *settings,
		     struct slice message, struct buf *holder, struct slice pinned,
		     struct rendering *rendering_r, struct error *error_r);

enum view_status rendering_status(const struct rendering *rendering);

void rendering_free(struct rendering *rendering);

#endif
