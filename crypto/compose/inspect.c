/* Finding what may tie a message to encrypted mail. */
#include "crypto/compose/inspect.h"

#include "crypto/compose/ancestry.h"
#include "crypto/compose/limits.h"
#include "crypto/compose/note.h"
#include "crypto/compose/short_digest.h"
#include "crypto/compose/subject.h"
#include "crypto/compose/text/content.h"
#include "crypto/compose/text/passages.h"
#include "crypto/compose/text/record.h"
#include "crypto/compose/text/vocabulary.h"
#include "crypto/engine/smime.h"
#include "mime/address.h"
#include "mime/header.h"
#include "mime/message_id.h"
#include "mime/words.h"

/* How much of a field that is quoted in a body is read. */
#define MAX_QUOTED_FIELD 2048
#define MAX_QUOTED_SUBJECTS 64
#define MAX_BRIEF_SETTINGS 8
#define MAX_BRIEF_PARTS 4
#define MAX_PARENTS 64
#define MAX_SIGNED_LAYERS 8

struct search {
	struct inspection *result;
	size_t count;
	/* Its header names an earlier message, so that is what its Subject comes from. */
	bool refers;
	/* The Subject in hand has a prefix, or stood in the body. */
	bool subject_is_repeated;
	size_t quoted_subjects;
	struct prints prints;
	/* The short digests of the subjects that it may repeat, or of the message it answers. */
	uint64_t settings[MAX_BRIEF_SETTINGS];
	size_t setting_count;
	size_t brief_parts;
	size_t signed_layers;
};

static const char *const reference_fields[] = {
	"In-Reply-To",
	"X-Forwarded-Message-Id",
	"Supersedes",
	"References",
};
static const char *const never_mail_types[] = {"image", "audio", "video", "font", NULL};

static void add_clue(struct search *search, enum note_kind kind, struct slice name)
{
	if (search->count >= COMPOSE_MAX_CLUES)
		search->result->encloses_view = true;
	else if (note_pack_key(&search->result->clues, kind, name))
		search->count++;
}

static void add_message(struct search *search, struct slice name)
{
	if (search->count < COMPOSE_MAX_CLUES)
		note_pack_digest_key(&search->result->clues, NOTE_DECRYPTED, short_digest_of(name));
	add_clue(search, NOTE_ARRIVED, name);
	add_clue(search, NOTE_SENT, name);
}

static void add_identifiers(struct search *search, struct slice value, bool in_header)
{
	struct buf *parents = &search->result->parents;
	struct buf id = {0};

	while (mime_message_id_next_loose(&value, &id)) {
		add_message(search, buf_slice(&id));
		if (in_header && parents->len < MAX_PARENTS * sizeof(uint64_t))
			pack_u64(parents, short_digest_of(buf_slice(&id)));
		if (in_header && !search->refers)
			search->settings[search->setting_count++] = short_digest_of(buf_slice(&id));
		search->refers |= in_header;
	}
	buf_free(&id);
}

/* An open Subject is no secret, but it is all that ties some forwards to their source. */
static void add_subject(void *context, struct slice base, enum subject_repeat repeat)
{
	struct search *search = context;
	uint64_t digest = short_digest_of(base);
	size_t at = 0;

	if (repeat != REPEAT_BY_CHANCE) {
		add_clue(search, NOTE_CLEAR_SUBJECT, base);
		add_clue(search, NOTE_HIDDEN_SUBJECT, base);
		if (search->subject_is_repeated)
			add_clue(search, NOTE_OPEN_SUBJECT, base);
	}
	while (at < search->setting_count && search->settings[at] != digest)
		at++;
	if (repeat != REPEAT_BEGINNING && at == search->setting_count && at < MAX_BRIEF_SETTINGS)
		search->settings[search->setting_count++] = digest;
}

static void search_header(struct search *search, struct slice message)
{
	struct slice fingerprint = slice_make(search->result->fingerprint, VIEW_FINGERPRINT_SIZE);
	struct slice value = mime_header_get(message, "Subject");
	struct buf name = {0};
	struct buf subject = {0};
	struct mime_field field;

	for (size_t i = 0; i < COUNT_OF(reference_fields); i++) {
		for (struct slice rest = message;
		     mime_header_next_named(&rest, reference_fields[i], &field);)
			add_identifiers(search, field.value, true);
	}
	note_name_message(message, fingerprint, &name);
	add_message(search, buf_slice(&name));
	add_clue(search, NOTE_DRAFT, buf_slice(&name));

	subject_fold(value, &subject);
	struct slice folded = buf_slice(&subject);

	add_clue(search, NOTE_DRAFT, subject_base(folded));
	if (slice_starts_with(folded, SLICE(SUBJECT_OVERRIDE)))
		add_clue(search, NOTE_OVERRIDE, subject_base(folded));
	search->subject_is_repeated = subject_prefix_of(folded) != SUBJECT_PREFIX_NONE;
	if (!search->refers) {
		subject_each_repeated(value, false, add_subject, search);
		buf_clear(&subject);
		mime_words_decode(&subject, value);
		prints_add_every(&search->prints, buf_slice(&subject), COMPOSE_MAX_RUNS);
	}
	buf_free(&name);
	buf_free(&subject);
}

/* The value may have been wrapped, with or without an indent. */
static void search_quoted_subject(struct search *search, struct slice value, struct slice rest)
{
	struct buf joined = {0};
	struct slice line;

	if (search->refers || search->quoted_subjects++ >= MAX_QUOTED_SUBJECTS)
		return;
	search->subject_is_repeated = true;
	buf_add(&joined, slice_head(value, MAX_QUOTED_FIELD));
	subject_each_repeated(buf_slice(&joined), true, add_subject, search);
	for (int i = 0; i < 2 && slice_next_line(&rest, &line); i++) {
		while (slice_starts_with(slice_trim(line), SLICE(">")))
			line = slice_skip(slice_trim(line), 1);
		if (slice_trim(line).len == 0)
			break;
		buf_add_char(&joined, ' ');
		buf_add(&joined, slice_head(slice_trim(line), MAX_QUOTED_FIELD));
	}
	if (joined.len > value.len)
		subject_each_repeated(buf_slice(&joined), true, add_subject, search);
	buf_free(&joined);
}

/* The header of an enclosed message, be it attached under any type, forwarded inline or quoted. */
static void search_fields(struct search *search, struct slice text)
{
	struct slice rest = text;
	struct slice line, label, value;
	struct mime_field field;

	while (slice_next_line(&rest, &line)) {
		if (!passages_split_label(line, &label, &value))
			continue;
		struct slice onward =
			slice_sub(text, (size_t)(label.data - text.data), MAX_QUOTED_FIELD);

		if (slice_is(label, "Message-ID") && mime_header_next(&onward, &field))
			add_identifiers(search, field.value, false);
		else if (slice_is(label, ANCESTRY_STATUS_FIELD) &&
			 mime_header_next(&onward, &field))
			search->result->encloses_view |=
				ancestry_status_says_decrypted(field.value);
		else if ((vocabulary_of_label(label) & WORD_IS_SUBJECT) != 0)
			search_quoted_subject(search, value, rest);
	}
}

static void search_text(struct search *search, struct slice text)
{
	search_fields(search, text);
	prints_add_every(&search->prints, text, COMPOSE_MAX_RUNS);
	if (search->prints.all.count >= COMPOSE_MAX_RUNS)
		prints_add_chosen(&search->prints, text);
	if (search->brief_parts++ >= MAX_BRIEF_PARTS)
		return;
	for (size_t i = 0; i < search->setting_count; i++)
		prints_add_every_brief(&search->prints, search->settings[i], text);
}

static void search_body(struct search *search, struct slice message);

/* A client that signs with S/MIME may wrap its text so that it looks like a file. */
static bool search_signed_data(struct search *search, struct slice cms)
{
	struct buf content = {0};
	bool is_signed = search->signed_layers < MAX_SIGNED_LAYERS &&
			 smime_identify(cms) == SMIME_SIGNED_DATA &&
			 smime_verify_opaque(NULL, cms, 0, &content, NULL);

	if (is_signed) {
		search->signed_layers++;
		search_body(search, buf_slice(&content));
	}
	buf_free(&content);
	return is_signed;
}

static void search_file(struct search *search, const struct mime_part *part)
{
	struct buf scratch = {0};
	struct slice bytes = mime_decoded(part->encoding, part->body, &scratch);

	if (!search_signed_data(search, bytes))
		search_fields(search, bytes);
	buf_free(&scratch);
}

static void search_leaf(struct search *search, const struct mime_part *part)
{
	struct content content;

	content_read(part, SIZE_MAX, &content);
	if (content.identity != 0 && !content.is_decoration)
		prints_add_whole(&search->prints, content.identity);
	for (size_t i = 0; content.is_decoration && i < search->setting_count; i++)
		prints_add_brief(&search->prints, search->settings[i], content.identity);
	if (content.text.len > 0)
		search_text(search, buf_slice(&content.text));
	else if (!slice_is_one_of(part->type.type, never_mail_types))
		search_file(search, part);
	buf_free(&content.text);
}

static void search_body(struct search *search, struct slice message)
{
	struct mime_tree tree;
	struct buf name = {0};

	mime_tree_parse(message, &tree);
	for (size_t i = 0; i < tree.count; i++) {
		const struct mime_part *part = &tree.parts[i];

		if (part->parent != NULL && part->parent->kind == MIME_PART_MESSAGE) {
			buf_clear(&name);
			note_name_message(part->entity, SLICE(""), &name);
			add_message(search, buf_slice(&name));
			search_fields(search, part->header);
		}
		if (content_is_in(part))
			search_leaf(search, part);
	}
	mime_tree_free(&tree);
	buf_free(&name);
}

static void list_recipients(struct slice header, struct buf *out)
{
	static const char *const fields[2][3] = {{"To", "Cc", "Bcc"},
						 {"Resent-To", "Resent-Cc", "Resent-Bcc"}};
	bool resent = mime_header_count(header, "Resent-From") > 0;
	struct mime_address_list list = {0};

	for (size_t i = 0; i < COUNT_OF(fields[resent]); i++)
		mime_address_list_parse_fields(&list, header, fields[resent][i]);
	for (size_t i = 0; i < list.all.count; i++) {
		if (list.all.items[i].addr_spec.len > 0)
			pack_bytes(out, list.all.items[i].addr_spec);
	}
	mime_address_list_free(&list);
}

void inspect_message(struct slice message, struct inspection *inspection_r)
{
	struct search search = {.result = inspection_r};

	*inspection_r = (struct inspection){0};
	view_fingerprint(message, inspection_r->fingerprint);
	search_header(&search, message);
	search_body(&search, message);
	list_recipients(message, &inspection_r->recipients);
	prints_sort(&search.prints);
	for (size_t i = 0; i < search.prints.all.count; i++)
		record_pack_print(&inspection_r->prints, search.prints.all.items[i].value);
	prints_free(&search.prints);
}

void inspection_free(struct inspection *inspection)
{
	buf_free(&inspection->clues);
	buf_free(&inspection->prints);
	buf_free(&inspection->parents);
	buf_free(&inspection->recipients);
}
