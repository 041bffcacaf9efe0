/* Gathers the descriptions of a view from one parse of it. */
#include "imap/describe.h"

#include "imap/bodystructure.h"
#include "imap/envelope.h"
#include "imap/preview.h"

void imap_describe(struct slice view, struct imap_description *description_r)
{
	/* MIME_MAX_ADDRESSES bounds each list, and here there is one envelope. */
	size_t addresses_left = SIZE_MAX;
	struct mime_tree tree;

	*description_r = (struct imap_description){0};
	mime_tree_parse_as_server(view, &tree);
	imap_envelope_write(&description_r->envelope, tree.parts->header, &addresses_left);
	imap_bodystructure_write(&description_r->body, &description_r->bodystructure, &tree);
	imap_preview_write(&description_r->preview, &tree);
	imap_index_write(&description_r->index, &tree);
	mime_tree_free(&tree);
}

void imap_description_free(struct imap_description *description)
{
	buf_free(&description->envelope);
	buf_free(&description->body);
	buf_free(&description->bodystructure);
	buf_free(&description->preview);
	buf_free(&description->index);
}
