/* Sequence sets and the UID map, against the standards' examples and against plain arrays. */
#include "imap/uid_map.h"

#include <setjmp.h>

#include <cmocka.h>

#define UNIVERSE 64

static void assert_set(const struct imap_seqset *set, const char *expected)
{
	struct buf text = {0};

	imap_seqset_write(set, &text);
	assert_string_equal(buf_cstr(&text), expected);
	buf_free(&text);
}

static void assert_parses(const char *text, uint32_t star, const char *expected)
{
	struct imap_seqset set = {0};

	assert_int_equal(imap_seqset_parse(slice_of(text), star, &set), expected != NULL);
	if (expected != NULL)
		assert_set(&set, expected);
	imap_seqset_free(&set);
}

/* The first two are the examples of RFC 9051 9, under sequence-set. */
static void sets_parse(void **state)
{
	static const char *const malformed[] = {"",   "0",     "1,",	     ",1",
						"1:", "1:2:3", "4294967296", "a"};

	(void)state;
	assert_parses("2,4:7,9,12:*", 15, "2,4:7,9,12:15");
	assert_parses("*:4,5:7", 10, "4:10");
	assert_parses("1:4294967295,4294967295", 1, "1:4294967295");
	for (size_t i = 0; i < COUNT_OF(malformed); i++)
		assert_parses(malformed[i], 9, NULL);
}

static void sets_agree_with_a_bitmap(void **state)
{
	unsigned int seed = 1;

	(void)state;
	for (int round = 0; round < 500; round++) {
		struct imap_seqset set = {0};
		struct imap_seqset more = {0};
		bool members[UNIVERSE + 8] = {false};
		uint64_t size = 0;

		for (int i = 0; i < 12; i++) {
			uint32_t first = 1 + (uint32_t)rand_r(&seed) % UNIVERSE;
			uint32_t last = first + (uint32_t)rand_r(&seed) % 6;

			imap_seqset_add_range(i % 2 == 0 ? &set : &more, first, last);
			memset(members + first, true, last - first + 1);
		}
		imap_seqset_add_all(&set, &more);
		imap_seqset_free(&more);
		for (int i = 0; i < round % 30; i++) {
			uint32_t number = (uint32_t)rand_r(&seed) % UNIVERSE;

			imap_seqset_remove(&set, number);
			members[number] = false;
		}
		for (uint32_t number = 0; number < COUNT_OF(members); number++) {
			assert_int_equal(imap_seqset_has(&set, number), members[number]);
			size += members[number];
		}
		assert_int_equal(imap_seqset_size(&set), size);
		for (size_t i = 1; i < set.ranges.count; i++)
			assert_true(set.ranges.items[i].first > set.ranges.items[i - 1].last + 1);
		imap_seqset_free(&set);
	}
}

/* The server's side: all UIDs, of which the map is told only some. */
struct model {
	uint32_t uids[UNIVERSE];
	bool told[UNIVERSE];
	uint32_t count;
	uint32_t next_uid;
};

static void model_remove(struct model *model, uint32_t index)
{
	size_t after = --model->count - index;

	memmove(model->uids + index, model->uids + index + 1, after * sizeof(*model->uids));
	memmove(model->told + index, model->told + index + 1, after * sizeof(*model->told));
}

static void act(struct model *model, struct imap_uid_map *map, unsigned int *seed)
{
	uint32_t index = model->count > 0 ? (uint32_t)rand_r(seed) % model->count : 0;
	int action = model->count > 0 ? rand_r(seed) % 8 : 0;
	struct imap_seqset vanished = {0};

	if (action < 3 && model->count < UNIVERSE) {
		model->uids[model->count] = model->next_uid += 1 + (uint32_t)rand_r(seed) % 3;
		model->told[model->count++] = false;
		imap_uid_map_grow(map, model->count);
	} else if (action < 6) {
		assert_true(imap_uid_map_learn(map, index + 1, model->uids[index]));
		assert_false(imap_uid_map_learn(map, index + 1, model->uids[index] + 1));
		model->told[index] = true;
	} else if (action == 6) {
		imap_uid_map_expunge(map, index + 1);
		model_remove(model, index);
	} else {
		do {
			imap_seqset_add(&vanished, model->uids[index]);
			model_remove(model, index);
			index += (uint32_t)rand_r(seed) % 3;
		} while (index < model->count && rand_r(seed) % 4 == 0);
		imap_uid_map_vanish(map, &vanished);
		imap_seqset_free(&vanished);
	}
}

static void the_map_follows_a_changing_mailbox(void **state)
{
	struct imap_uid_map map = {0};
	struct model model = {0};
	unsigned int seed = 2;

	(void)state;
	for (int step = 0; step < 20000; step++) {
		size_t unknown = 0;

		act(&model, &map, &seed);
		assert_int_equal(imap_uid_map_count(&map), model.count);
		for (uint32_t i = 0; i < model.count; i++) {
			assert_int_equal(imap_uid_map_uid(&map, i + 1),
					 model.told[i] ? model.uids[i] : 0);
			assert_int_equal(imap_uid_map_seq(&map, model.uids[i]),
					 model.told[i] ? i + 1 : 0);
			if (!model.told[i] && unknown++ == 0)
				assert_int_equal(imap_uid_map_first_unknown(&map), i + 1);
		}
		assert_int_equal(map.unknown, unknown);
	}
	imap_uid_map_free(&map);
}

static void neighbours_join_over_unused_uids(void **state)
{
	static const uint32_t uids[] = {3, 10, 20, 21, 40};
	struct imap_uid_map map = {0};
	struct imap_seqset set = {0};

	(void)state;
	imap_uid_map_grow(&map, COUNT_OF(uids));
	for (uint32_t i = 0; i < COUNT_OF(uids); i++)
		imap_uid_map_learn(&map, i + 1, uids[i]);
	for (uint32_t uid = 1; uid < 50; uid++) {
		if (uid != 20)
			imap_uid_map_add_to(&map, uid, true, &set);
	}
	assert_set(&set, "3:10,21:40");
	imap_seqset_free(&set);
	imap_uid_map_free(&map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sets_parse),
		cmocka_unit_test(sets_agree_with_a_bitmap),
		cmocka_unit_test(the_map_follows_a_changing_mailbox),
		cmocka_unit_test(neighbours_join_over_unused_uids),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
