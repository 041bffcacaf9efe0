/* How many bytes the background has downloaded for an account today. It outlasts a restart. */
#ifndef PROXY_SYNC_BUDGET_H
#define PROXY_SYNC_BUDGET_H

#include "proxy/views/account.h"

struct budget {
	struct account *account;
	uint64_t day; /* since the epoch, in UTC */
	uint64_t spent;
};

void budget_read(struct budget *budget_r, struct account *account);

/* What `sync_budget` still allows today. */
uint64_t budget_left(struct budget *budget);
void budget_spend(struct budget *budget, uint64_t bytes);
/* Has the store keep what is spent, with so many bytes more that are about to be. */
void budget_save(struct budget *budget, uint64_t expected);

/* Until it is whole again. */
unsigned int budget_seconds_to_renewal(void);

#endif
