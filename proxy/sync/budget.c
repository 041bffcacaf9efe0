/* The budget's note: the day and the bytes, 64 bits each. */
#include "proxy/sync/budget.h"

#include "proxy/sync/limits.h"
#include "store/note.h"
#include "util/pack.h"

#include <time.h>

#define NOTE_KEY SLICE("sync-spent")

void budget_read(struct budget *budget_r, struct account *account)
{
	struct buf note = {0};
	struct error ignored;
	struct unpack in;

	store_note_get(account->store_user, STORE_NOTE_ACCOUNT, NOTE_KEY, &note, &ignored);
	in = unpack_start(buf_slice(&note));
	budget_r->account = account;
	budget_r->day = unpack_u64(&in);
	budget_r->spent = unpack_u64(&in);
	buf_free(&note);
}

static void follow_clock(struct budget *budget)
{
	uint64_t today = (uint64_t)time(NULL) / SYNC_DAY;

	if (budget->day != today)
		budget->spent = 0;
	budget->day = today;
}

uint64_t budget_left(struct budget *budget)
{
	uint64_t whole = budget->account->user->sync_budget;

	follow_clock(budget);
	return whole - MIN_OF(budget->spent, whole);
}

void budget_spend(struct budget *budget, uint64_t bytes)
{
	follow_clock(budget);
	budget->spent += bytes;
}

static bool put_note(struct store_user *user, struct slice note, struct error *error_r)
{
	return store_note_put(user, STORE_NOTE_ACCOUNT, NOTE_KEY, note, error_r);
}

void budget_save(struct budget *budget, uint64_t expected)
{
	struct buf note = {0};

	pack_u64(&note, budget->day);
	pack_u64(&note, budget->spent + expected);
	write_bytes(budget->account, put_note, &note, NULL, NULL);
}

unsigned int budget_seconds_to_renewal(void)
{
	return SYNC_DAY - (unsigned int)(time(NULL) % SYNC_DAY);
}
