/* Cutting sections from a view: at once where that is cheap, and else on a thread. */
#include "proxy/imapd/fetch/sections.h"

#include "proxy/imapd/limits.h"
#include "proxy/jobs/summary.h"

/* A body of this size is decoded on a thread, and smaller ones on the loop until they add up. */
#define LOOP_EFFORT (512 * KIB)

/* All that a thread reads and writes. It has copies, since the view may go before it ends. */
struct decoding {
	struct imap_section section;
	struct buf index;
	struct buf bytes;
	enum imap_section_result result;
	struct section_data out;
};

static void decode(void *data)
{
	struct decoding *decoding = data;

	decoding->result = imap_section_from_range(&decoding->section, buf_slice(&decoding->index),
						   buf_slice(&decoding->bytes), &decoding->out.made,
						   &decoding->out.data);
	buf_free(&decoding->bytes);
}

static void free_decoding(void *data)
{
	struct decoding *decoding = data;

	imap_section_free(&decoding->section);
	buf_free(&decoding->index);
	buf_free(&decoding->bytes);
	buf_free(&decoding->out.made);
	free(decoding);
}

/* Takes over `bytes`. The section is of a body, so it names no fields. */
static struct offload *start_decoding(struct session *session, const struct imap_section *section,
				      struct slice index, struct buf *bytes)
{
	struct decoding *decoding = xcalloc(1, sizeof(*decoding));

	decoding->section = (struct imap_section){
		.text = section->text,
		.binary = section->binary,
		.partial = section->partial,
		.origin = section->origin,
		.length = section->length,
	};
	for (size_t i = 0; i < section->path.count; i++)
		*ARRAY_PUSH(&decoding->section.path) = section->path.items[i];
	buf_add(&decoding->index, index);
	decoding->bytes = buf_take(bytes);
	return offload_start(session, decode, free_decoding, decoding);
}

/* Takes over what `section` holds. */
static void add(struct sections *sections, const struct imap_fetch_item *item,
		enum imap_section_result result, struct section_data *section)
{
	if (item->kind == IMAP_FETCH_BINARY_SIZE)
		buf_free(&section->made);
	sections->held += section->made.len;
	*ARRAY_PUSH(&sections->done) =
		(struct section_data){section->data, buf_take(&section->made)};
	if (result != IMAP_SECTION_OK)
		sections->failure = imap_section_failure(result);
	else if (sections->held > SESSION_MAX_DECODED)
		sections->failure = SESSION_TOO_MUCH_DECODED;
}

static bool take_decoded(struct sections *sections, const struct imap_fetch_item *item)
{
	struct decoding *decoding = offload_result(sections->decoder);

	if (decoding == NULL)
		return false;
	add(sections, item, decoding->result, &decoding->out);
	offload_free(sections->decoder);
	sections->decoder = NULL;
	return true;
}

/* False if the item has to wait. */
static bool make_item(struct sections *sections, struct session *session,
		      const struct imap_fetch_item *item, struct slice index, struct slice bytes)
{
	struct slice uncopied = slice_skip(bytes, sections->copy.len);
	struct section_data section = {0};

	if (sections->decoder != NULL)
		return take_decoded(sections, item);
	if (sections->copy.len > 0 || (bytes.len >= LOOP_EFFORT &&
				       imap_section_rewrites_body(&item->section, index, bytes))) {
		if (offload_copy_step(session, &sections->copy, &uncopied))
			sections->decoder =
				start_decoding(session, &item->section, index, &sections->copy);
		return false;
	}
	if (sections->effort >= LOOP_EFFORT) {
		sections->effort = 0;
		session_defer(session);
		return false;
	}
	add(sections, item,
	    imap_section_from_range(&item->section, index, bytes, &section.made, &section.data),
	    &section);
	sections->effort += bytes.len;
	return true;
}

bool sections_make(struct sections *sections, struct session *session,
		   const struct imap_fetch_items *items, const struct loaded *message)
{
	struct summary_structure structure;

	if ((items->needs & IMAP_NEED_VIEW) == 0)
		return true;
	summary_structure_read(message->columns[STORE_STRUCTURE], &structure);
	for (; sections->failure == NULL && sections->next_item < items->all.count;
	     sections->next_item++) {
		const struct imap_fetch_item *item = &items->all.items[sections->next_item];
		struct imap_byte_range range;

		if ((item->needs & IMAP_NEED_VIEW) == 0)
			continue;
		range = imap_section_range(&item->section, structure.index);
		if (!make_item(sections, session, item, structure.index,
			       slice_sub(message->view, range.offset - message->view_offset,
					 range.len)))
			return false;
	}
	return true;
}

void sections_clear(struct sections *sections)
{
	for (size_t i = 0; i < sections->done.count; i++)
		buf_free(&sections->done.items[i].made);
	sections->done.count = sections->next_item = sections->held = 0;
	sections->failure = NULL;
}

void sections_free(struct sections *sections)
{
	sections_clear(sections);
	ARRAY_FREE(&sections->done);
	buf_free(&sections->copy);
	offload_free(sections->decoder);
}
