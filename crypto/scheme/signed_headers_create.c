/* The sender's side of Signed fields (draft-lindsey-usefor-signed-00 2.2). */
#include "crypto/rfc9580/armor.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/scheme/signed_headers_field.h"

/* Each part takes up to two references, and the macro takes one. */
#define MAX_COVERED_PARTS ((SIGNED_HEADERS_MAX_REFERENCES - 1) / 2)

struct draft {
	/* What is yet to be copied to `message`. */
	struct slice rest;
	struct buf message;
	/* Of the Signed field. */
	struct buf value;
};

static void write_path(struct buf *out, const struct mime_part *part)
{
	size_t number = 1;

	if (part->parent == NULL)
		return;
	write_path(out, part->parent);
	for (const struct mime_part *before = part->parent->children; before != part;
	     before = before->next)
		number++;
	buf_printf(out, "/%zu", number);
}

static void add_reference(struct draft *draft, const char *name, const struct mime_part *part)
{
	buf_printf(&draft->value, ", %s", name);
	write_path(&draft->value, part);
}

static bool add_digest(struct draft *draft, const struct mime_part *part)
{
	size_t before = (size_t)(part->header.data - draft->rest.data);
	bool ok;

	add_reference(draft, "content-md5", part);
	if (mime_header_count(part->header, "Content-MD5") > 0)
		return true;
	buf_add(&draft->message, slice_head(draft->rest, before));
	draft->rest = slice_skip(draft->rest, before);
	buf_add_str(&draft->message, "Content-MD5: ");
	ok = signed_field_content_md5(part, &draft->message);
	buf_add_str(&draft->message, "\r\n");
	return ok;
}

/* An attached message or a signed part must stay as it is. */
static bool is_closed(const struct mime_part *part)
{
	return part->kind == MIME_PART_MESSAGE ||
	       mime_content_type_is(&part->type, "multipart", "signed") ||
	       mime_content_type_is(&part->type, "multipart", "encrypted");
}

static bool cover_parts(struct draft *draft, struct error *error_r)
{
	struct mime_tree tree;
	size_t covered = 0;
	bool ok = true;

	mime_tree_parse(draft->rest, &tree);
	for (size_t i = 0; ok && i < tree.count && covered++ < MAX_COVERED_PARTS; i++) {
		const struct mime_part *part = &tree.parts[i];

		if (part->parent != NULL)
			add_reference(draft, "content-type", part);
		if (part->kind == MIME_PART_LEAF && part->entity.len > 0)
			ok = add_digest(draft, part);
		else if (is_closed(part))
			i += part->descendant_count;
	}
	mime_tree_free(&tree);
	return ok || error_set(error_r, "OpenSSL refuses MD5, which a Signed field needs");
}

static bool write_data(const struct draft *draft, struct buf *out, struct error *error_r)
{
	struct signed_field field = {0};
	struct mime_tree tree;
	const char *problem;

	mime_tree_parse(buf_slice(&draft->message), &tree);
	problem = signed_field_parse(&field, buf_slice(&draft->value), tree.parts);
	if (problem == NULL)
		problem = signed_field_write_data(&field, SLICE("Signed"), true, out);
	signed_field_free(&field);
	mime_tree_free(&tree);
	return problem == NULL || error_set(error_r, "cannot sign the header: %s", problem);
}

/* Section 3.2.2: armor less its first and last lines, with the checksum on a line of its own. */
static void write_field(struct buf *out, struct slice partial, struct slice signature)
{
	struct buf armored = {0};
	struct slice rest;
	struct slice line;

	armor_write(&armored, "SIGNATURE", signature, true);
	mime_field_write(out, SLICE("Signed"), partial);
	buf_truncate(out, slice_chomp(buf_slice(out)).len);
	buf_add_str(out, ";\r\n sig=\"");
	rest = buf_slice(&armored);
	while (slice_next_line(&rest, &line)) {
		line = slice_chomp(line);
		if (line.len > 0 && line.data[0] != '-')
			buf_printf(out, "\r\n %.*s", SLICE_ARG(line));
	}
	buf_add_str(out, "\"\r\n");
	buf_free(&armored);
}

static bool prepare(struct draft *draft, bool add_digests, struct slice key, struct error *error_r)
{
	if (mime_header_count(draft->rest, "Signed") > 0)
		return error_set(error_r, "cannot sign the header: it has a Signed field already");
	buf_add_str(&draft->value, "mail-standard");
	if (add_digests && !cover_parts(draft, error_r))
		return false;
	buf_add(&draft->message, draft->rest);
	buf_add_str(&draft->value, "; protocol=foobar");
	if (key.len > 0)
		buf_printf(&draft->value, "; key=\"0x%.*s\"", SLICE_ARG(key));
	return true;
}

bool signed_headers_create(struct slice message, bool add_digests,
			   const struct signed_headers_signer *signer, struct buf *out,
			   struct error *error_r)
{
	struct draft draft = {.rest = message};
	struct buf data = {0};
	struct buf signature = {0};
	bool ok = prepare(&draft, add_digests, signer->key, error_r) &&
		  write_data(&draft, &data, error_r) &&
		  signer->sign(signer->context, buf_slice(&data), &signature, error_r);

	if (ok) {
		write_field(out, buf_slice(&draft.value), buf_slice(&signature));
		buf_add(out, buf_slice(&draft.message));
	}
	buf_free(&draft.message);
	buf_free(&draft.value);
	buf_free(&data);
	buf_free(&signature);
	return ok;
}
