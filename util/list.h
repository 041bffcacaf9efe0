/* A circular doubly linked list whose links are embedded in the elements. */
#ifndef UTIL_LIST_H
#define UTIL_LIST_H

#include "util/alloc.h"

#include <stdbool.h>

/* Serves as the head and as a link. A head needs list_init(). */
struct list {
	struct list *prev;
	struct list *next;
};

static inline void list_init(struct list *list)
{
	list->prev = list->next = list;
}

static inline bool list_is_empty(const struct list *list)
{
	return list->next == list;
}

static inline void list_append(struct list *list, struct list *link)
{
	link->prev = list->prev;
	link->next = list;
	list->prev->next = link;
	list->prev = link;
}

/* Removing a link twice is harmless. */
static inline void list_remove(struct list *link)
{
	link->prev->next = link->next;
	link->next->prev = link->prev;
	list_init(link);
}

/* The first element, or NULL. */
#define LIST_FRONT(list, type, member)                                                             \
	(list_is_empty(list) ? NULL : CONTAINER_OF((list)->next, type, member))

/* Declares `link` and visits each one. The body may remove that one, and no other. */
#define LIST_EACH(link, head)                                                                      \
	for (struct list *link = (head)->next, *link##_next = link->next; link != (head);          \
	     link = link##_next, link##_next = link->next)

#endif
