/* Gathers, orders and writes threads. Senders choose their depth, so nothing here recurses. */
#include "imap/search/thread.h"

#include "imap/search/references.h"
#include "util/alloc.h"

#define NONE IMAP_NO_PARENT

struct node {
	/* For a dummy, its earliest child, which stands for it in sorting and by subject. */
	const struct imap_sortable *message;
	bool dummy;
	int64_t date;
	size_t parent;
	size_t first_child;
	size_t next_sibling;
};

/* The messages, in order, and then the dummies. */
struct forest {
	ARRAY(struct node) nodes;
	size_t message_count;
	size_t first_root;
};

static const char *const algorithm_names[IMAP_THREAD_ALGORITHM_COUNT] = {
	[IMAP_THREAD_ORDEREDSUBJECT] = "ORDEREDSUBJECT",
	[IMAP_THREAD_REFERENCES] = "REFERENCES",
};

bool imap_thread_parse(struct imap_scan *scan, enum imap_thread_algorithm *algorithm_r,
		       struct error *error_r)
{
	for (unsigned i = 0; i < IMAP_THREAD_ALGORITHM_COUNT; i++) {
		if (imap_scan_word(scan, algorithm_names[i])) {
			*algorithm_r = i;
			return true;
		}
	}
	return error_set(error_r, "Unknown threading algorithm");
}

static size_t add_node(struct forest *forest, const struct imap_sortable *message)
{
	*ARRAY_PUSH(&forest->nodes) = (struct node){
		.message = message,
		.dummy = message == NULL,
		.date = message != NULL ? imap_sent_date(message) : 0,
		.parent = NONE,
		.first_child = NONE,
		.next_sibling = NONE,
	};
	return forest->nodes.count - 1;
}

static int compare_dates(const struct node *a, const struct node *b)
{
	if (a->date != b->date)
		return a->date < b->date ? -1 : 1;
	return (a->message > b->message) - (a->message < b->message);
}

static int by_date(const void *a, const void *b, void *context)
{
	const struct node *nodes = context;

	return compare_dates(&nodes[*(const size_t *)a], &nodes[*(const size_t *)b]);
}

static struct slice subject_of(const struct node *node)
{
	return node->message->facts.texts[IMAP_FACT_SUBJECT];
}

static int by_subject(const void *a, const void *b, void *context)
{
	const struct node *nodes = context;
	int order = slice_compare(subject_of(&nodes[*(const size_t *)a]),
				  subject_of(&nodes[*(const size_t *)b]));

	return order != 0 ? order : by_date(a, b, context);
}

/* Moves the children of merged dummies to the one that is left, and dates each by its earliest. */
static void settle_dummies(struct forest *forest)
{
	struct node *nodes = forest->nodes.items;

	for (size_t i = forest->message_count; i < forest->nodes.count; i++)
		nodes[i].message = NULL;
	for (size_t i = 0; i < forest->message_count; i++) {
		struct node *child = &nodes[i];

		if (child->parent == NONE || !nodes[child->parent].dummy)
			continue;
		if (nodes[child->parent].parent != NONE)
			child->parent = nodes[child->parent].parent;

		struct node *dummy = &nodes[child->parent];

		if (dummy->message == NULL || compare_dates(child, dummy) < 0) {
			dummy->message = child->message;
			dummy->date = child->date;
		}
	}
}

static void link_by_references(struct forest *forest, const struct imap_sortable *messages)
{
	size_t *parents = xcalloc(forest->message_count, sizeof(size_t));
	size_t dummy_count = imap_references_link(messages, forest->message_count, parents);

	for (size_t i = 0; i < forest->message_count; i++)
		forest->nodes.items[i].parent = parents[i];
	while (dummy_count-- > 0)
		add_node(forest, NULL);
	settle_dummies(forest);
	free(parents);
}

/* Takes the roots that share one subject, oldest first. */
typedef void subject_merger(struct forest *forest, const size_t *roots, size_t count);

static void merge_under_first(struct forest *forest, const size_t *roots, size_t count)
{
	for (size_t i = 1; i < count; i++)
		forest->nodes.items[roots[i]].parent = roots[0];
}

/* REFERENCES step 5B prefers a dummy, and then a message that is no reply. */
static int rank(const struct node *node)
{
	return node->dummy ? 2 : !node->message->facts.is_reply;
}

/* REFERENCES step 5. */
static void merge_by_rank(struct forest *forest, const size_t *roots, size_t count)
{
	size_t head = roots[0];

	if (subject_of(&forest->nodes.items[head]).len == 0)
		return;
	for (size_t i = 1; i < count; i++) {
		if (rank(&forest->nodes.items[roots[i]]) > rank(&forest->nodes.items[head]))
			head = roots[i];
	}

	size_t chosen = head;

	for (size_t i = 0; i < count; i++) {
		const struct node *nodes = forest->nodes.items;

		if (roots[i] == chosen)
			continue;
		if (!nodes[head].dummy && rank(&nodes[roots[i]]) == rank(&nodes[head])) {
			head = add_node(forest, NULL);
			forest->nodes.items[chosen].parent = head;
		}
		forest->nodes.items[roots[i]].parent = head;
	}
}

static void merge_subjects(struct forest *forest, subject_merger *merge)
{
	size_t *roots = xcalloc(forest->nodes.count, sizeof(size_t));
	size_t count = 0;

	for (size_t i = 0; i < forest->nodes.count; i++) {
		if (forest->nodes.items[i].parent == NONE)
			roots[count++] = i;
	}
	qsort_r(roots, count, sizeof(*roots), by_subject, forest->nodes.items);
	for (size_t first = 0, end = 0; first < count; first = end) {
		struct slice subject = subject_of(&forest->nodes.items[roots[first]]);

		while (end < count &&
		       slice_equal(subject, subject_of(&forest->nodes.items[roots[end]])))
			end++;
		merge(forest, roots + first, end - first);
	}
	settle_dummies(forest);
	free(roots);
}

/* Chains every set of siblings in the order of their dates. */
static void order_siblings(struct forest *forest)
{
	struct node *nodes = forest->nodes.items;
	size_t *order = xcalloc(forest->nodes.count, sizeof(size_t));
	size_t count = 0;

	forest->first_root = NONE;
	for (size_t i = 0; i < forest->nodes.count; i++) {
		if (nodes[i].message != NULL)
			order[count++] = i;
	}
	qsort_r(order, count, sizeof(*order), by_date, nodes);
	while (count-- > 0) {
		struct node *node = &nodes[order[count]];
		size_t *first = node->parent == NONE ? &forest->first_root
						     : &nodes[node->parent].first_child;

		node->next_sibling = *first;
		*first = order[count];
	}
	free(order);
}

/* The node after `index` in a walk that visits parents first; NONE at the end. */
static size_t walk_next(const struct node *nodes, size_t index)
{
	if (nodes[index].first_child != NONE)
		return nodes[index].first_child;
	while (index != NONE && nodes[index].next_sibling == NONE)
		index = nodes[index].parent;
	return index != NONE ? nodes[index].next_sibling : NONE;
}

/* RFC 5256 4: an only child follows its parent in the same list; any other node opens one. */
static bool opens_list(const struct node *nodes, size_t index)
{
	size_t parent = nodes[index].parent;

	return parent == NONE || nodes[nodes[parent].first_child].next_sibling != NONE;
}

static void write_forest(const struct forest *forest, struct buf *out)
{
	const struct node *nodes = forest->nodes.items;

	for (size_t i = forest->first_root, next; i != NONE; i = next) {
		if (opens_list(nodes, i))
			buf_add_char(out, '(');
		if (!nodes[i].dummy) {
			buf_add_u64(out, nodes[i].message->number);
			if (nodes[i].first_child != NONE)
				buf_add_char(out, ' ');
		}
		next = walk_next(nodes, i);
		for (size_t left = i; left != (next != NONE ? nodes[next].parent : NONE);
		     left = nodes[left].parent) {
			if (opens_list(nodes, left))
				buf_add_char(out, ')');
		}
	}
}

static void build_forest(struct forest *forest, enum imap_thread_algorithm algorithm,
			 const struct imap_sortable *messages)
{
	for (size_t i = 0; i < forest->message_count; i++)
		add_node(forest, &messages[i]);
	if (algorithm == IMAP_THREAD_ORDEREDSUBJECT) {
		merge_subjects(forest, merge_under_first);
	} else {
		link_by_references(forest, messages);
		merge_subjects(forest, merge_by_rank);
	}
	order_siblings(forest);
}

void imap_thread_write(enum imap_thread_algorithm algorithm, const struct imap_sortable *messages,
		       size_t count, struct buf *out)
{
	struct forest forest = {.message_count = count};

	buf_add_str(out, "* THREAD");
	if (count > 0) {
		build_forest(&forest, algorithm, messages);
		buf_add_char(out, ' ');
		write_forest(&forest, out);
	}
	buf_add_str(out, "\r\n");
	ARRAY_FREE(&forest.nodes);
}
