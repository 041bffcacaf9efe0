/* Each invitation is a note under its number. The token's digest is in the page's access. */
#include "proxy/care/invitation.h"

#include "store/note.h"
#include "store/seal.h"
#include "util/pack.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <time.h>

/*
 * A token is, in hexadecimal, the start of the user's pseudonym, and then its secret. If strangers
 * could make the first part, the time that a refusal takes would tell them which names exist.
 */
#define NAME_BYTES 6
#define SECRET_BYTES 18
#define DAY (24 * 60 * 60)

/* The access and its newest invitation, within a transaction. */
struct change {
	struct store_user *user;
	struct page_access access;
	struct invitation invitation;
};

static uint64_t now(void)
{
	return (uint64_t)time(NULL);
}

static void write_name_part(struct store *store, const struct config_user *user, struct buf *out)
{
	struct digest pseudonym = store_user_pseudonym(store, user->name);

	buf_add_hex(out, slice_head(digest_slice(&pseudonym), NAME_BYTES));
}

void invitation_make_token(struct store *store, const struct config_user *user, struct buf *out)
{
	uint8_t secret[SECRET_BYTES];
	struct buf token = {0};

	seal_random(secret, sizeof(secret));
	write_name_part(store, user, &token);
	buf_add_hex(&token, slice_make(secret, sizeof(secret)));
	buf_add_lower(out, buf_slice(&token));
	wipe(secret, sizeof(secret));
	buf_free(&token);
}

void invitation_write_link(const struct config *config, struct slice token, struct buf *out)
{
	char *origin = config_url_origin(&config->web.url);

	buf_printf(out, "%s" INVITATION_PATH "%.*s", origin, SLICE_ARG(token));
	free(origin);
}

const struct config_user *invitation_user(struct store *store, const struct config *config,
					  struct slice token)
{
	const struct config_user *found = NULL;
	struct buf part = {0};

	for (size_t i = 0; i < config->users.count; i++) {
		buf_clear(&part);
		write_name_part(store, &config->users.items[i], &part);
		if (slice_starts_with_nocase(token, buf_slice(&part)))
			found = &config->users.items[i];
	}
	buf_free(&part);
	return found;
}

static char *note_key(uint32_t number)
{
	return xasprintf("invitation %" PRIu32, number);
}

static enum invitation_state state_of(const struct invitation *invitation,
				      const struct page_access *access)
{
	if (invitation->used != 0)
		return INVITATION_USED;
	if (invitation->number != access->invitations ||
	    digest_equal(&access->link, &(struct digest){0}))
		return INVITATION_VOID;
	return now() < invitation->expires ? INVITATION_OPEN : INVITATION_EXPIRED;
}

bool invitation_load(struct store_user *user, const struct page_access *access, uint32_t number,
		     struct invitation *invitation_r, struct error *error_r)
{
	char *key = note_key(number);
	struct buf packed = {0};
	enum store_result result =
		store_note_get(user, STORE_NOTE_WEB, slice_of(key), &packed, error_r);
	struct unpack in = unpack_start(buf_slice(&packed));
	struct slice inviter = slice_head(unpack_bytes(&in), CONFIG_MAX_USER_NAME);

	*invitation_r = (struct invitation){.number = number};
	if (inviter.len > 0)
		memcpy(invitation_r->inviter, inviter.data, inviter.len);
	invitation_r->made = unpack_u64(&in);
	invitation_r->expires = unpack_u64(&in);
	invitation_r->used = unpack_u64(&in);
	invitation_r->tries = unpack_u32(&in);
	invitation_r->proof = unpack_u8(&in);
	invitation_r->is_repeat = unpack_u8(&in) != 0;
	invitation_r->state = state_of(invitation_r, access);
	buf_free(&packed);
	free(key);
	return result != STORE_FAILED &&
	       (!in.failed || error_set(error_r, "the store has lost an invitation"));
}

static bool save(struct store_user *user, const struct invitation *invitation,
		 struct error *error_r)
{
	char *key = note_key(invitation->number);
	struct buf packed = {0};
	bool saved;

	pack_bytes(&packed, slice_of(invitation->inviter));
	pack_u64(&packed, invitation->made);
	pack_u64(&packed, invitation->expires);
	pack_u64(&packed, invitation->used);
	pack_u32(&packed, invitation->tries);
	pack_u8(&packed, (uint8_t)invitation->proof);
	pack_u8(&packed, invitation->is_repeat);
	saved = store_note_put(user, STORE_NOTE_WEB, slice_of(key), buf_slice(&packed), error_r);
	buf_free(&packed);
	free(key);
	return saved;
}

/* STORE_MISSING if there has been no invitation. Free the access in any case. */
static enum store_result load_newest(struct change *change, struct error *error_r)
{
	if (!page_access_load(change->user, &change->access, error_r))
		return STORE_FAILED;
	if (change->access.invitations == 0)
		return STORE_MISSING;
	return invitation_load(change->user, &change->access, change->access.invitations,
			       &change->invitation, error_r)
		       ? STORE_FOUND
		       : STORE_FAILED;
}

static bool opens(const struct change *change, struct slice token)
{
	struct digest digest = digest_of(token);

	return change->invitation.state == INVITATION_OPEN &&
	       CRYPTO_memcmp(&digest, &change->access.link, sizeof(digest)) == 0;
}

enum store_result invitation_find(struct store_user *user, struct slice token,
				  struct invitation *invitation_r, struct error *error_r)
{
	struct change change = {.user = user};
	enum store_result result = load_newest(&change, error_r);

	if (result == STORE_FOUND && !opens(&change, token))
		result = STORE_MISSING;
	*invitation_r = change.invitation;
	page_access_free(&change.access);
	return result;
}

/* As load_newest(), and no other writer comes between this and end(), which must follow. */
static enum store_result begin(struct store_user *user, struct change *change_r,
			       struct error *error_r)
{
	*change_r = (struct change){.user = user};
	return store_note_begin(user, error_r) ? load_newest(change_r, error_r) : STORE_FAILED;
}

static enum store_result begin_with_link(struct store_user *user, struct slice token,
					 struct change *change_r, struct error *error_r)
{
	enum store_result result = begin(user, change_r, error_r);

	return result == STORE_FOUND && !opens(change_r, token) ? STORE_MISSING : result;
}

/* Saves both halves after STORE_FOUND. Returns `result`, unless the store fails. */
static enum store_result end(struct change *change, enum store_result result, struct error *error)
{
	bool sound = result == STORE_MISSING ||
		     (result == STORE_FOUND && save(change->user, &change->invitation, error) &&
		      page_access_save(change->user, &change->access, error));

	page_access_free(&change->access);
	return store_note_end(change->user, sound, error) ? result : STORE_FAILED;
}

/* STORE_MISSING if administrators have made all that they may in a day. */
static enum store_result check_daily_limit(const struct change *change, struct error *error_r)
{
	unsigned int count = 0;
	struct invitation earlier;

	for (uint32_t number = change->access.invitations; number > 0; number--) {
		if (!invitation_load(change->user, &change->access, number, &earlier, error_r))
			return STORE_FAILED;
		if (earlier.made + DAY <= now())
			break;
		count += invitation_needs_proof(&earlier);
	}
	return count < INVITATION_MAX_DAILY ? STORE_FOUND : STORE_MISSING;
}

enum store_result invitation_add(struct store_user *user, struct slice token, const char *inviter,
				 unsigned int lifetime, struct error *error_r)
{
	struct change change;
	enum store_result result = begin(user, &change, error_r);
	bool is_repeat = change.invitation.is_repeat || change.invitation.used != 0;

	if (result != STORE_FAILED)
		result = inviter != NULL ? check_daily_limit(&change, error_r) : STORE_FOUND;
	change.access.link = digest_of(token);
	change.invitation = (struct invitation){
		.number = ++change.access.invitations,
		.made = now(),
		.expires = now() + lifetime,
		.is_repeat = is_repeat,
	};
	if (inviter != NULL)
		memcpy(change.invitation.inviter, inviter, strnlen(inviter, CONFIG_MAX_USER_NAME));
	return end(&change, result, error_r);
}

enum store_result invitation_count_try(struct store_user *user, struct slice token,
				       struct error *error_r)
{
	struct change change;
	enum store_result result = begin_with_link(user, token, &change, error_r);
	bool is_spent = change.invitation.tries >= INVITATION_MAX_TRIES;

	if (is_spent)
		change.access.link = (struct digest){0};
	else
		change.invitation.tries++;
	result = end(&change, result, error_r);
	return result == STORE_FOUND && is_spent ? STORE_MISSING : result;
}

enum store_result invitation_accept(struct store_user *user, struct slice token,
				    enum invitation_proof proof, struct slice hash,
				    uint64_t *epoch_r, struct error *error_r)
{
	struct change change;
	struct page_access *access = &change.access;
	enum store_result result = begin_with_link(user, token, &change, error_r);

	if (result == STORE_FOUND && invitation_needs_proof(&change.invitation) &&
	    proof == INVITATION_PROOF_NONE)
		result = STORE_MISSING;
	change.invitation.used = now();
	change.invitation.proof = proof;
	buf_set(&access->former_hash, buf_slice(&access->hash));
	access->former_until = change.invitation.number;
	access->link = (struct digest){0};
	page_access_set_hash(access, hash);
	*epoch_r = access->epoch;
	return end(&change, result, error_r);
}

enum store_result invitation_withdraw(struct store_user *user, struct error *error_r)
{
	struct change change;
	enum store_result result = begin(user, &change, error_r);

	if (result == STORE_FOUND && (change.invitation.state != INVITATION_OPEN ||
				      !invitation_needs_proof(&change.invitation)))
		result = STORE_MISSING;
	change.access.link = (struct digest){0};
	return end(&change, result, error_r);
}
