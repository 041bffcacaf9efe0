/* The table of failed logins. Success clears nothing, or one known password would reset it. */
#include "proxy/auth/penalty.h"

#include "proxy/auth/limits.h"

static struct penalty *find_or_make(struct penalties *penalties, const struct in6_addr *network)
{
	struct penalty *entry = NULL;

	for (size_t i = 0; i < penalties->table.count; i++) {
		struct penalty *other = &penalties->table.items[i];

		if (IN6_ARE_ADDR_EQUAL(&other->network, network))
			return other;
		if (entry == NULL || other->last_failure < entry->last_failure)
			entry = other;
	}
	if (entry == NULL || penalties->table.count < AUTH_MAX_PENALTIES)
		entry = ARRAY_PUSH(&penalties->table);
	*entry = (struct penalty){.network = *network};
	return entry;
}

uint64_t penalties_add(struct penalties *penalties, const struct in6_addr *network, uint64_t now)
{
	struct penalty *penalty = find_or_make(penalties, network);

	if (penalty->delay == 0 || now - penalty->last_failure >= AUTH_PENALTY_LIFETIME)
		penalty->delay = AUTH_FAILURE_DELAY;
	else
		penalty->delay = MIN_OF(penalty->delay * 2, AUTH_MAX_FAILURE_DELAY);
	penalty->last_failure = now;
	return penalty->delay;
}

uint64_t penalties_left(const struct penalties *penalties, const struct in6_addr *network,
			uint64_t now)
{
	for (size_t i = 0; i < penalties->table.count; i++) {
		const struct penalty *penalty = &penalties->table.items[i];

		if (IN6_ARE_ADDR_EQUAL(&penalty->network, network))
			return penalty->delay - MIN_OF(now - penalty->last_failure, penalty->delay);
	}
	return 0;
}

void penalties_free(struct penalties *penalties)
{
	ARRAY_FREE(&penalties->table);
}
