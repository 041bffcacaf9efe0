/* Look-ups of OpenPGP certificates. Each costs processes or signature checks, so all are kept. */
#include "crypto/engine/openpgp/directory.h"

#include "crypto/engine/limits.h"
#include "crypto/rfc9580/transfer.h"
#include "mime/address.h"

enum question {
	QUESTION_NAME,
	QUESTION_STORED_SECRETS,
	QUESTION_HELD_SECRETS,
	QUESTION_LEARNED,
};

struct answer {
	enum question question;
	struct buf argument;
	struct pgp_certificates found;
};

struct directory {
	const struct key_records *records;
	struct gnupg *gnupg;
	uint64_t gnupg_generation;
	ARRAY(struct answer *) answers;
	struct rfc9580_keyset *keyset;
	rnp_ffi_t empty_context;
};

struct directory *directory_new(const struct key_records *records, struct gnupg *gnupg)
{
	struct directory *directory = xcalloc(1, sizeof(*directory));

	directory->records = records;
	directory->gnupg = gnupg;
	/* The first context opens the source of randomness, which a confined worker could not. */
	directory->empty_context = librnp_new();
	return directory;
}

static void forget_answers(struct directory *directory)
{
	for (size_t i = 0; i < directory->answers.count; i++) {
		struct answer *answer = directory->answers.items[i];

		buf_free(&answer->argument);
		pgp_certificates_free(&answer->found);
		free(answer);
	}
	ARRAY_FREE(&directory->answers);
}

void directory_free(struct directory *directory)
{
	forget_answers(directory);
	rfc9580_keyset_free(directory->keyset);
	rnp_ffi_destroy(directory->empty_context);
	free(directory);
}

void directory_refresh(struct directory *directory)
{
	uint64_t generation = directory->gnupg != NULL ? gnupg_refresh(directory->gnupg) : 0;

	if (generation != directory->gnupg_generation ||
	    directory->answers.count > ENGINE_MAX_CACHED)
		forget_answers(directory);
	directory->gnupg_generation = generation;
}

static const struct pgp_certificates *recall(const struct directory *directory,
					     enum question question, struct slice argument)
{
	for (size_t i = 0; i < directory->answers.count; i++) {
		const struct answer *answer = directory->answers.items[i];

		if (answer->question == question &&
		    slice_equal(buf_slice(&answer->argument), argument))
			return &answer->found;
	}
	return NULL;
}

/* Takes over `found`. */
static const struct pgp_certificates *remember(struct directory *directory, enum question question,
					       struct slice argument, struct pgp_certificates found)
{
	struct answer *answer = xcalloc(1, sizeof(*answer));

	answer->question = question;
	buf_add(&answer->argument, argument);
	answer->found = found;
	*ARRAY_PUSH(&directory->answers) = answer;
	return &answer->found;
}

static void add_parsed(struct pgp_certificates *found, struct slice packets, bool with_secrets)
{
	struct pgp_certificate *certificate = pgp_certificate_parse(packets, with_secrets);

	if (certificate != NULL)
		*ARRAY_PUSH(&found->list) = certificate;
}

/* `name` is as the records have it, and `patterns` as gpg wants it. */
static bool find(struct directory *directory, struct slice name, const char **patterns,
		 const struct pgp_certificates **found_r, struct error *error_r)
{
	struct pgp_certificates found = {0};

	*found_r = recall(directory, QUESTION_NAME, name);
	if (*found_r != NULL)
		return true;
	for (size_t i = 0; i < directory->records->list.count; i++) {
		const struct key_record *record = &directory->records->list.items[i];

		if (record->kind == KEY_OPENPGP && key_record_has_name(record, name))
			add_parsed(&found, buf_slice(&record->data), record->secret);
	}
	if (directory->gnupg != NULL && !gnupg_find(directory->gnupg, patterns, &found, error_r)) {
		pgp_certificates_free(&found);
		return false;
	}
	*found_r = remember(directory, QUESTION_NAME, name, found);
	return true;
}

bool directory_find_key(struct directory *directory, uint64_t key_id,
			const struct pgp_certificates **found_r, struct error *error_r)
{
	struct key_id_text name = key_id_text(key_id);
	const char *patterns[] = {name.text, NULL};

	return find(directory, slice_of(name.text), patterns, found_r, error_r);
}

bool directory_find_address(struct directory *directory, struct slice address,
			    const struct pgp_certificates **found_r, struct error *error_r)
{
	static const struct pgp_certificates none;
	struct buf normal = {0};

	*found_r = &none;
	if (!mime_addr_spec_normalize(&normal, address))
		return true;

	/* gpg knows nothing of A-labels, so it is asked for both spellings. */
	char *as_given = xasprintf("<%.*s>", SLICE_ARG(address));
	char *as_normalized = xasprintf("<%s>", buf_cstr(&normal));
	const char *patterns[] = {as_given, as_normalized, NULL};
	bool ok = find(directory, buf_slice(&normal), patterns, found_r, error_r);

	free(as_given);
	free(as_normalized);
	buf_free(&normal);
	return ok;
}

const struct pgp_certificates *directory_stored_secrets(struct directory *directory)
{
	const struct pgp_certificates *known =
		recall(directory, QUESTION_STORED_SECRETS, SLICE(""));
	struct pgp_certificates found = {0};

	if (known != NULL)
		return known;
	for (size_t i = 0; i < directory->records->list.count; i++) {
		const struct key_record *record = &directory->records->list.items[i];

		if (record->kind == KEY_OPENPGP && record->secret)
			add_parsed(&found, buf_slice(&record->data), true);
	}
	return remember(directory, QUESTION_STORED_SECRETS, SLICE(""), found);
}

bool directory_held_secrets(struct directory *directory, const struct pgp_certificates **found_r,
			    struct error *error_r)
{
	struct pgp_certificates found = {0};

	*found_r = recall(directory, QUESTION_HELD_SECRETS, SLICE(""));
	if (*found_r != NULL)
		return true;
	if (directory->gnupg != NULL && !gnupg_find_own(directory->gnupg, &found, error_r)) {
		pgp_certificates_free(&found);
		return false;
	}
	*found_r = remember(directory, QUESTION_HELD_SECRETS, SLICE(""), found);
	return true;
}

const struct pgp_certificate *directory_parse_learned(struct directory *directory,
						      struct slice packets)
{
	if (packets.len == 0 || packets.len > ENGINE_MAX_LEARNED_SIZE)
		return NULL;

	const struct pgp_certificates *known = recall(directory, QUESTION_LEARNED, packets);

	if (known == NULL) {
		struct pgp_certificates found = {0};

		add_parsed(&found, packets, false);
		known = remember(directory, QUESTION_LEARNED, packets, found);
	}
	return known->list.count > 0 ? known->list.items[0] : NULL;
}

rnp_ffi_t directory_empty_context(const struct directory *directory)
{
	return directory->empty_context;
}

struct rfc9580_keyset *directory_keyset(struct directory *directory)
{
	if (directory->keyset != NULL)
		return directory->keyset;
	directory->keyset = rfc9580_keyset_new();
	for (size_t i = 0; i < directory->records->list.count; i++) {
		const struct key_record *record = &directory->records->list.items[i];

		if (record->kind == KEY_OPENPGP &&
		    (record->secret || rfc9580_key_is_v6(buf_slice(&record->data))))
			rfc9580_keyset_add(directory->keyset, key_record_last_key(record));
	}
	return directory->keyset;
}
