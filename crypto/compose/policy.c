/* Deciding, from the settings and the keys at hand, how a message is protected. */
#include "crypto/compose/policy.h"

#include "crypto/compose/subject.h"
#include "crypto/engine/openpgp.h"
#include "crypto/engine/smime.h"
#include "mime/address.h"

/* Of the addresses in a refusal, so that the remedy still fits on an SMTP reply line. */
#define MAX_NAMED_SIZE 100

enum match {
	MATCH_NONE,
	MATCH_DOMAIN,
	MATCH_ADDRESS,
};

static enum match match_pattern(struct slice pattern, struct slice address)
{
	struct buf completed = {0};

	if (!slice_starts_with(pattern, SLICE("@")))
		return mime_addr_spec_equal(pattern, address) ? MATCH_ADDRESS : MATCH_NONE;
	buf_add(&completed, slice_head(address, slice_rfind_char(address, '@')));
	buf_add(&completed, pattern);
	bool equal = mime_addr_spec_equal(buf_slice(&completed), address);

	buf_free(&completed);
	return equal ? MATCH_DOMAIN : MATCH_NONE;
}

static enum match match_list(const char *list, struct slice address)
{
	enum match best = MATCH_NONE;

	while (list != NULL && *list != '\0') {
		size_t len = strcspn(list, ", \t\r\n");
		enum match match = match_pattern(slice_make(list, len), address);

		best = MAX_OF(best, match);
		list += MAX_OF(len, 1);
	}
	return best;
}

/* The closer match wins, and at a tie, encryption. AUTO means that neither list has the address. */
static enum compose_policy listed_policy(const struct compose_settings *settings,
					 struct slice address)
{
	enum match always = match_list(settings->encrypt_always_to, address);
	enum match never = match_list(settings->encrypt_never_to, address);

	if (never > always)
		return COMPOSE_POLICY_NEVER;
	return always != MATCH_NONE ? COMPOSE_POLICY_ALWAYS : COMPOSE_POLICY_AUTO;
}

static bool any_recipient_has(const struct compose_task *task, enum compose_policy wanted)
{
	for (size_t i = 0; i < task->request->recipients.count; i++) {
		enum compose_policy policy =
			listed_policy(task->settings, task->request->recipients.items[i].address);

		if ((policy != COMPOSE_POLICY_AUTO ? policy : task->settings->encrypt) == wanted)
			return true;
	}
	return false;
}

bool policy_requires_encryption(const struct compose_task *task)
{
	return task->ancestry.confidential || any_recipient_has(task, COMPOSE_POLICY_ALWAYS);
}

static bool ask_own_keys(const struct compose_task *task, enum compose_format format,
			 struct slice address, struct own_keys *own_r)
{
	if (format == COMPOSE_FORMAT_OPENPGP)
		return openpgp_own_keys(task->keyring, address, own_r, task->error);
	smime_own_keys(task->keyring, address, own_r);
	return true;
}

static bool open_format(const struct compose_task *task, enum compose_format format,
			struct policy_format *format_r)
{
	struct own_keys author = {0};
	struct own_keys any = {0};

	*format_r = (struct policy_format){.format = format};
	if (task->from.len > 0 && !ask_own_keys(task, format, buf_slice(&task->from), &author))
		return false;
	if (!author.can_encrypt && !ask_own_keys(task, format, SLICE(""), &any))
		return false;
	format_r->sign = author.can_sign && task->settings->sign != COMPOSE_POLICY_NEVER;
	format_r->encrypt = author.can_encrypt || any.can_encrypt;
	format_r->has_author = author.can_sign || author.can_encrypt;
	return true;
}

static bool may_send_in(const struct compose_task *task, enum compose_format format)
{
	return task->settings->send_format == COMPOSE_FORMAT_AUTO ||
	       task->settings->send_format == format;
}

bool policy_open(const struct compose_task *task, struct policy *policy_r)
{
	struct policy_format openpgp;
	struct policy_format smime;

	*policy_r = (struct policy){0};
	if (!open_format(task, COMPOSE_FORMAT_OPENPGP, &openpgp) ||
	    !open_format(task, COMPOSE_FORMAT_SMIME, &smime))
		return false;
	bool smime_first = !may_send_in(task, COMPOSE_FORMAT_OPENPGP) ||
			   (may_send_in(task, COMPOSE_FORMAT_SMIME) && smime.has_author &&
			    !openpgp.has_author);

	policy_r->formats[0] = smime_first ? smime : openpgp;
	policy_r->formats[1] = smime_first ? openpgp : smime;
	return true;
}

static bool may_encrypt_in(const struct compose_task *task, const struct policy_format *format)
{
	return may_send_in(task, format->format) && format->encrypt &&
	       (format->sign || task->settings->sign != COMPOSE_POLICY_ALWAYS);
}

static struct recipient recipient_in(const struct compose_recipient *known,
				     enum compose_format format, bool required)
{
	if (format == COMPOSE_FORMAT_SMIME)
		return (struct recipient){known->address, known->smime};
	return (struct recipient){known->address,
				  known->stale && !required ? SLICE("") : known->openpgp};
}

/* Sets bit i of `formats_r` if the recipient can be written to in the policy's format i. */
static bool reachable_formats(const struct compose_task *task, const struct policy *policy,
			      const struct compose_recipient *known, bool required,
			      unsigned *formats_r)
{
	*formats_r = 0;
	if (listed_policy(task->settings, known->address) == COMPOSE_POLICY_NEVER)
		return true;
	for (unsigned i = 0; i < POLICY_FORMATS; i++) {
		const struct policy_format *format = &policy->formats[i];
		struct recipient recipient = recipient_in(known, format->format, required);
		bool usable = false;

		if (!may_encrypt_in(task, format))
			continue;
		if (format->format == COMPOSE_FORMAT_SMIME)
			usable = smime_can_encrypt_to(task->keyring, &recipient);
		else if (!openpgp_can_encrypt_to(task->keyring, &recipient, &usable, task->error))
			return false;
		*formats_r |= (unsigned)usable << i;
	}
	return true;
}

/* An SMTP reply is ASCII, and one line. */
static void name_address(struct buf *out, struct slice address)
{
	address = slice_head(address, MAX_NAMED_SIZE * 2 / 3);
	for (size_t i = 0; i < address.len; i++) {
		char c = address.data[i];

		buf_add_char(out, (char)(c >= ' ' && c <= '~' ? c : '?'));
	}
}

static void explain_lack(const struct compose_task *task, const unsigned *reachable,
			 struct buf *out)
{
	size_t unnamed = 0;

	for (size_t i = 0; i < task->request->recipients.count; i++) {
		struct slice address = task->request->recipients.items[i].address;

		if (reachable[i] != 0)
			continue;
		if (out->len > 0 && out->len + address.len > MAX_NAMED_SIZE * 2 / 3) {
			unnamed++;
			continue;
		}
		if (out->len > 0)
			buf_add_str(out, ", ");
		name_address(out, address);
		if (listed_policy(task->settings, address) == COMPOSE_POLICY_NEVER)
			buf_add_str(out, " (in encrypt_never_to)");
	}
	if (unnamed > 0)
		buf_printf(out, " and %zu more", unnamed);
}

static void refuse(const struct compose_task *task, const unsigned *reachable,
		   struct policy *policy)
{
	bool has_own = may_encrypt_in(task, &policy->formats[0]) ||
		       may_encrypt_in(task, &policy->formats[1]);
	struct buf names = {0};
	struct buf reason = {0};

	explain_lack(task, reachable, &names);
	if (task->ancestry.confidential)
		ancestry_explain(&task->ancestry, &reason);
	else
		buf_add_str(&reason, "your settings require encryption");
	policy->verdict = POLICY_REFUSE;
	error_set(&policy->refusal,
		  "Not sent: %s, but %s %s. Import %s, or, to override for this one message and "
		  "send it unencrypted, start its Subject with " SUBJECT_OVERRIDE,
		  buf_cstr(&reason),
		  has_own ? "there is no usable key for"
			  : "you have no usable key of your own for writing to",
		  buf_cstr(&names), has_own ? "their key" : "one");
	buf_free(&names);
	buf_free(&reason);
}

/* One format for all if there is one, so that they share a copy. */
static void assign_formats(const struct compose_task *task, const unsigned *reachable,
			   unsigned common, bool required, struct policy *policy)
{
	policy->verdict = POLICY_ENCRYPT;
	for (size_t i = 0; i < task->request->recipients.count; i++) {
		unsigned formats = common != 0 ? common : reachable[i];
		const struct policy_format *format = &policy->formats[(formats & 1) != 0 ? 0 : 1];

		*ARRAY_PUSH(&policy->format_of) = format;
		*ARRAY_PUSH(&policy->recipients) =
			recipient_in(&task->request->recipients.items[i], format->format, required);
	}
}

bool policy_decide(const struct compose_task *task, struct policy *policy)
{
	size_t count = task->request->recipients.count;
	bool required = policy_requires_encryption(task);

	policy->verdict = POLICY_CLEAR;
	if (task->overridden || count == 0 ||
	    (!required && any_recipient_has(task, COMPOSE_POLICY_NEVER)))
		return true;

	unsigned *reachable = xcalloc(count, sizeof(*reachable));
	unsigned common = ~0U;
	bool all = true;
	bool ok = true;

	for (size_t i = 0; ok && (all || required) && i < count; i++) {
		ok = reachable_formats(task, policy, &task->request->recipients.items[i], required,
				       &reachable[i]);
		common &= reachable[i];
		all = all && reachable[i] != 0;
	}
	if (ok && all)
		assign_formats(task, reachable, common, required, policy);
	else if (ok && required)
		refuse(task, reachable, policy);
	free(reachable);
	return ok;
}

void policy_free(struct policy *policy)
{
	ARRAY_FREE(&policy->format_of);
	ARRAY_FREE(&policy->recipients);
}

static bool signature_is_unwelcome(const struct compose_task *task)
{
	for (size_t i = 0; i < task->request->recipients.count; i++) {
		if (match_list(task->settings->sign_never_to,
			       task->request->recipients.items[i].address) != MATCH_NONE)
			return true;
	}
	return false;
}

const struct policy_format *policy_signer(const struct compose_task *task,
					  const struct policy *policy)
{
	if (signature_is_unwelcome(task))
		return NULL;
	for (size_t i = 0; i < POLICY_FORMATS; i++) {
		if (policy->formats[i].sign && may_send_in(task, policy->formats[i].format))
			return &policy->formats[i];
	}
	return NULL;
}

bool policy_demands_signature(const struct compose_task *task)
{
	return task->settings->sign == COMPOSE_POLICY_ALWAYS && !signature_is_unwelcome(task);
}

const struct policy_format *policy_self(const struct policy *policy)
{
	for (size_t i = 0; i < POLICY_FORMATS; i++) {
		if (policy->formats[i].encrypt)
			return &policy->formats[i];
	}
	return NULL;
}
