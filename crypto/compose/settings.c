/* Carrying the settings to a worker. */
#include "crypto/compose/settings.h"

#include <stdlib.h>

void compose_settings_pack(const struct compose_settings *settings, struct buf *out)
{
	pack_u8(out, settings->sign);
	pack_u8(out, settings->encrypt);
	pack_u8(out, settings->send_format);
	pack_u8(out, settings->signature);
	pack_u8(out, settings->header_policy);
	pack_u8(out, settings->legacy_display);
	pack_u8(out, settings->autocrypt);
	pack_u8(out, settings->encrypt_drafts);
	pack_u8(out, settings->discover_keys);
	pack_bytes(out, slice_of(settings->encrypt_always_to));
	pack_bytes(out, slice_of(settings->encrypt_never_to));
	pack_bytes(out, slice_of(settings->sign_never_to));
}

static uint8_t unpack_choice(struct unpack *in, uint8_t last)
{
	uint8_t choice = unpack_u8(in);

	if (choice <= last)
		return choice;
	in->failed = true;
	return 0;
}

void compose_settings_unpack(struct unpack *in, struct compose_settings *settings_r)
{
	settings_r->sign = unpack_choice(in, COMPOSE_POLICY_NEVER);
	settings_r->encrypt = unpack_choice(in, COMPOSE_POLICY_NEVER);
	settings_r->send_format = unpack_choice(in, COMPOSE_FORMAT_SMIME);
	settings_r->signature = unpack_choice(in, COMPOSE_SIGNATURE_SIGNED_HEADER);
	settings_r->header_policy = unpack_choice(in, COMPOSE_HCP_NO_CONFIDENTIALITY);
	settings_r->legacy_display = unpack_choice(in, COMPOSE_LEGACY_NONE);
	settings_r->autocrypt = unpack_choice(in, true);
	settings_r->encrypt_drafts = unpack_choice(in, true);
	settings_r->discover_keys = unpack_choice(in, true);
	settings_r->encrypt_always_to = slice_dup(unpack_bytes(in));
	settings_r->encrypt_never_to = slice_dup(unpack_bytes(in));
	settings_r->sign_never_to = slice_dup(unpack_bytes(in));
}

void compose_settings_free(struct compose_settings *settings)
{
	free(settings->encrypt_always_to);
	free(settings->encrypt_never_to);
	free(settings->sign_never_to);
	*settings = (struct compose_settings){0};
}
