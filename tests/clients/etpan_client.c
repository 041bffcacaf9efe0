/*
 * A mail client on libetpan, whose parser follows the IMAP grammar strictly. It lists INBOX as
 * lines of tab-separated fields and searches it. It saves each message and each part in the
 * current folder, under names such as 2 and 2.1.
 */

#include <libetpan/libetpan.h>
#include <stdio.h>
#include <stdlib.h>

static mailimap *imap;

static void require(bool ok, const char *what)
{
	if (ok)
		return;
	(void)fprintf(stderr, "%s failed: %s\n", what,
		      imap->imap_response ? imap->imap_response : "");
	exit(EXIT_FAILURE);
}

/* Takes `item`, and returns a list for mailimap_fetch_list_free(). */
static clist *fetch(uint32_t number, struct mailimap_fetch_att *item)
{
	struct mailimap_set *set = mailimap_set_new_single(number);
	struct mailimap_fetch_type *type = mailimap_fetch_type_new_fetch_att(item);
	clist *responses = NULL;

	require(mailimap_fetch(imap, set, type, &responses) == MAILIMAP_NO_ERROR, "FETCH");
	mailimap_fetch_type_free(type);
	mailimap_set_free(set);
	return responses;
}

static const struct mailimap_msg_att_static *find_item(clist *responses, int type)
{
	for (clistiter *response = clist_begin(responses); response;
	     response = clist_next(response)) {
		const struct mailimap_msg_att *message = clist_content(response);

		for (clistiter *cell = clist_begin(message->att_list); cell;
		     cell = clist_next(cell)) {
			const struct mailimap_msg_att_item *item = clist_content(cell);

			if (item->att_type == MAILIMAP_MSG_ATT_ITEM_STATIC &&
			    item->att_data.att_static->att_type == type)
				return item->att_data.att_static;
		}
	}
	require(false, "finding an item");
	return NULL;
}

/* Part 0 is the whole message. */
static void save(uint32_t number, uint32_t part)
{
	struct mailimap_section *section;
	char name[sizeof("4294967295.4294967295")];

	if (part == 0) {
		section = mailimap_section_new(NULL);
		(void)snprintf(name, sizeof(name), "%u", number);
	} else {
		clist *path = clist_new();
		uint32_t *step = malloc(sizeof(*step));

		require(path && step && clist_append(path, step) == 0, "allocating");
		*step = part;
		section = mailimap_section_new_part(mailimap_section_part_new(path));
		(void)snprintf(name, sizeof(name), "%u.%u", number, part);
	}

	clist *responses = fetch(number, mailimap_fetch_att_new_body_peek_section(section));
	const struct mailimap_msg_att_body_section *body =
		find_item(responses, MAILIMAP_MSG_ATT_BODY_SECTION)->att_data.att_body_section;
	FILE *file = fopen(name, "wb");

	require(file &&
			fwrite(body->sec_body_part, 1, body->sec_length, file) ==
				body->sec_length &&
			fclose(file) == 0,
		"saving");
	mailimap_fetch_list_free(responses);
}

static uint32_t count_parts(uint32_t number)
{
	clist *responses = fetch(number, mailimap_fetch_att_new_bodystructure());
	const struct mailimap_body *body =
		find_item(responses, MAILIMAP_MSG_ATT_BODYSTRUCTURE)->att_data.att_bodystructure;
	int count = body->bd_type == MAILIMAP_BODY_MPART
			    ? clist_count(body->bd_data.bd_body_mpart->bd_list)
			    : 1;

	mailimap_fetch_list_free(responses);
	return (uint32_t)count;
}

static void list(uint32_t number)
{
	clist *envelope = fetch(number, mailimap_fetch_att_new_envelope());
	clist *size = fetch(number, mailimap_fetch_att_new_rfc822_size());

	printf("%u\t%s\t%u\n", number,
	       find_item(envelope, MAILIMAP_MSG_ATT_ENVELOPE)->att_data.att_env->env_subject,
	       find_item(size, MAILIMAP_MSG_ATT_RFC822_SIZE)->att_data.att_rfc822_size);
	mailimap_fetch_list_free(size);
	mailimap_fetch_list_free(envelope);
}

static void search(char *text)
{
	struct mailimap_search_key key = {.sk_type = MAILIMAP_SEARCH_KEY_BODY};
	clist *numbers = NULL;

	key.sk_data.sk_body = text;
	require(mailimap_search(imap, "UTF-8", &key, &numbers) == MAILIMAP_NO_ERROR, "SEARCH");
	for (clistiter *cell = clist_begin(numbers); cell; cell = clist_next(cell))
		printf("found\t%u\n", *(const uint32_t *)clist_content(cell));
	mailimap_search_result_free(numbers);
}

int main(int argc, char **argv)
{
	if (argc != 5) {
		(void)fprintf(stderr, "usage: %s PORT USER PASSWORD SEARCH-TEXT\n", argv[0]);
		return EXIT_FAILURE;
	}
	imap = mailimap_new(0, NULL);
	require(mailimap_socket_connect(imap, "127.0.0.1", (uint16_t)strtoul(argv[1], NULL, 10)) ==
			MAILIMAP_NO_ERROR_NON_AUTHENTICATED,
		"connecting");
	require(mailimap_login(imap, argv[2], argv[3]) == MAILIMAP_NO_ERROR, "LOGIN");
	require(mailimap_select(imap, "INBOX") == MAILIMAP_NO_ERROR, "SELECT");
	for (uint32_t number = 1; number <= imap->imap_selection_info->sel_exists; number++) {
		uint32_t parts = count_parts(number);

		list(number);
		for (uint32_t part = 0; part <= parts; part++)
			save(number, part);
	}
	search(argv[4]);
	require(mailimap_logout(imap) == MAILIMAP_NO_ERROR, "LOGOUT");
	mailimap_free(imap);
	return EXIT_SUCCESS;
}
