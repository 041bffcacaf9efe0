/* Links messages by their IDs, and prunes the dummies that stand for missing ones. */
#include "imap/search/references.h"

#include "imap/search/limits.h"
#include "util/alloc.h"

#define NONE IMAP_NO_PARENT

/* One for each distinct ID, and one for each message that has no ID of its own. */
struct node {
	size_t message; /* NONE in a dummy */
	size_t parent;
	size_t child_count;
	size_t dummy_number; /* in the result, where it is kept */
};

/* An ID where it occurs. Each message has its own, then its references. */
struct mention {
	struct slice id;
	size_t position;
};

struct graph {
	ARRAY(struct node) nodes;
	size_t *node_at; /* by a mention's position */
	size_t *node_of_message;
};

static size_t add_node(struct graph *graph)
{
	*ARRAY_PUSH(&graph->nodes) = (struct node){NONE, NONE, 0, NONE};
	return graph->nodes.count - 1;
}

static int compare_mentions(const void *a, const void *b)
{
	return slice_compare(((const struct mention *)a)->id, ((const struct mention *)b)->id);
}

/* Sorting finds the equal IDs. Unlike a hash table, it has no worst case for a sender to aim at. */
static void number_ids(struct graph *graph, const struct imap_sortable *messages, size_t count)
{
	ARRAY(struct mention) mentions = {0};
	size_t position = 0;

	for (size_t i = 0; i < count; i++) {
		*ARRAY_PUSH(&mentions) = (struct mention){messages[i].facts.message_id, position++};
		for (struct unpack in = unpack_start(messages[i].facts.references);
		     unpack_more(&in);)
			*ARRAY_PUSH(&mentions) = (struct mention){unpack_bytes(&in), position++};
	}
	qsort(mentions.items, mentions.count, sizeof(*mentions.items), compare_mentions);
	graph->node_at = xcalloc(mentions.count, sizeof(size_t));
	for (size_t i = 0, node = add_node(graph); i < mentions.count; i++) {
		const struct mention *mention = &mentions.items[i];

		if (i > 0 && (mention->id.len == 0 || !slice_equal(mention->id, mention[-1].id)))
			node = add_node(graph);
		graph->node_at[mention->position] = node;
	}
	ARRAY_FREE(&mentions);
}

static bool may_loop(const struct node *nodes, size_t parent, size_t child)
{
	if (nodes[child].child_count == 0)
		return parent == child;
	for (unsigned steps = 0; steps < IMAP_THREAD_MAX_LOOP_CHECK; steps++) {
		if (parent == child || parent == NONE)
			return parent == child;
		parent = nodes[parent].parent;
	}
	return true;
}

/* An existing link stays, since References may have been cut short. */
static void link_nodes(struct node *nodes, size_t parent, size_t child)
{
	if (parent == NONE || nodes[child].parent != NONE || may_loop(nodes, parent, child))
		return;
	nodes[child].parent = parent;
	nodes[parent].child_count++;
}

/* Step 1. Advances `position` past the message's mentions. */
static void link_message(struct graph *graph, size_t message, struct slice references,
			 size_t *position)
{
	size_t own = graph->node_at[(*position)++];
	size_t parent = NONE;

	/* Only the first message with an ID keeps it. */
	if (graph->nodes.items[own].message != NONE)
		own = add_node(graph);

	struct node *nodes = graph->nodes.items;

	nodes[own].message = message;
	graph->node_of_message[message] = own;
	for (struct unpack in = unpack_start(references); unpack_more(&in); unpack_bytes(&in)) {
		size_t child = graph->node_at[(*position)++];

		link_nodes(nodes, parent, child);
		parent = child;
	}
	/* A message knows its parent better than its descendants do. */
	if (nodes[own].parent != NONE && nodes[own].parent != parent) {
		nodes[nodes[own].parent].child_count--;
		nodes[own].parent = NONE;
	}
	link_nodes(nodes, parent, own);
}

/* Step 3: moves a node up past the dummies below the top, and those dummies with it. */
static void skip_dummies(struct node *nodes, size_t node)
{
	size_t target = nodes[node].parent;

	while (target != NONE && nodes[target].message == NONE && nodes[target].parent != NONE)
		target = nodes[target].parent;
	while (node != target) {
		size_t next = nodes[node].parent;

		nodes[node].parent = target;
		node = next;
	}
}

static size_t prune(struct graph *graph, size_t count, size_t *parents_r)
{
	struct node *nodes = graph->nodes.items;
	size_t dummy_count = 0;

	for (size_t i = 0; i < graph->nodes.count; i++)
		nodes[i].child_count = 0;
	for (size_t i = 0; i < count; i++) {
		skip_dummies(nodes, graph->node_of_message[i]);
		parents_r[i] = nodes[graph->node_of_message[i]].parent;
		if (parents_r[i] != NONE)
			nodes[parents_r[i]].child_count++;
	}
	for (size_t i = 0; i < count; i++) {
		if (parents_r[i] == NONE)
			continue;

		struct node *parent = &nodes[parents_r[i]];

		if (parent->message == NONE && parent->child_count > 1 &&
		    parent->dummy_number == NONE)
			parent->dummy_number = count + dummy_count++;
		parents_r[i] = parent->message != NONE ? parent->message : parent->dummy_number;
	}
	return dummy_count;
}

size_t imap_references_link(const struct imap_sortable *messages, size_t count, size_t *parents_r)
{
	if (count == 0)
		return 0;

	struct graph graph = {.node_of_message = xcalloc(count, sizeof(size_t))};
	size_t position = 0;

	number_ids(&graph, messages, count);
	for (size_t i = 0; i < count; i++)
		link_message(&graph, i, messages[i].facts.references, &position);

	size_t dummy_count = prune(&graph, count, parents_r);

	ARRAY_FREE(&graph.nodes);
	free(graph.node_at);
	free(graph.node_of_message);
	return dummy_count;
}
