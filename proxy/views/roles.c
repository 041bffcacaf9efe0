/* The roles of mailboxes. One that the server does not give is guessed from the name. */
#include "proxy/views/roles.h"

#include "imap/capability.h"
#include "imap/mailbox_name.h"

/* Milliseconds. Webmail can give a role to another mailbox at any time. */
#define LIFETIME (5 * 60 * UINT64_C(1000))
/* A server cannot make the table grow without end. */
#define MAX_HOLDERS 1024
#define MAX_NAME (4 * KIB)

static const char *const draft_names[] = {
	"Drafts", "Draft",     "postponed",  "postponed-msgs", "Entwürfe", "Brouillons",
	"Bozze",  "Concepten", "Borradores", "Rascunhos",      NULL,
};
static const char *const sent_names[] = {
	"Sent",
	"Sent Items",
	"Sent Mail",
	"Sent Messages",
	"sent-mail",
	"Gesendet",
	"Enviados",
	"Verzonden",
	"Posta inviata",
	"Envoyés",
	"Gesendete Elemente",
	"Gesendete Objekte",
	"Éléments envoyés",
	"Elementos enviados",
	"Verzonden items",
	NULL,
};
static const char *const junk_names[] = {
	"Junk", "Junk Email", "Junk E-mail", "Spam", "Bulk", "Bulk Mail", NULL,
};
static const char *const no_names[] = {NULL};

static const struct {
	enum mailbox_role role;
	const char *attributes[3]; /* of SPECIAL-USE, and of XLIST where that differs */
	const char *const *names;
} table[] = {
	{ROLE_DRAFTS, {"\\Drafts"}, draft_names},
	{ROLE_SENT, {"\\Sent"}, sent_names},
	{ROLE_JUNK, {"\\Junk", "\\Spam"}, junk_names},
	{ROLE_ALL, {"\\All", "\\AllMail"}, no_names},
};

static struct role_holder *find(const struct roles *roles, struct slice name)
{
	for (size_t i = 0; i < roles->holders.count; i++) {
		if (slice_equal_nocase(buf_slice(&roles->holders.items[i].name), name))
			return &roles->holders.items[i];
	}
	return NULL;
}

static struct slice last_level(struct slice name)
{
	for (size_t i = name.len; i > 0; i--) {
		if (name.data[i - 1] == '/' || name.data[i - 1] == '.')
			return slice_skip(name, i);
	}
	return name;
}

/* Clients make folders of their own beside the server's, so a name counts even then. */
unsigned int roles_of(const struct roles *roles, struct slice name)
{
	const struct role_holder *holder = find(roles, name);
	unsigned int found = holder != NULL ? holder->roles : 0;

	for (size_t i = 0; i < COUNT_OF(table); i++) {
		if (slice_is_one_of(last_level(name), table[i].names))
			found |= table[i].role;
	}
	return found;
}

bool roles_are_current(const struct roles *roles, uint64_t now)
{
	return now < roles->current_until;
}

/* Exchange and iCloud announce neither extension, but put the attributes into a plain LIST. */
const char *roles_command(unsigned int offers)
{
	bool special_use = (offers & IMAP_CAP_SPECIAL_USE) != 0;

	if (special_use && (offers & IMAP_CAP_LIST_EXTENDED) != 0)
		return "LIST (SPECIAL-USE) \"\" \"*\"";
	return !special_use && (offers & IMAP_CAP_XLIST) != 0 ? "XLIST \"\" \"*\""
							      : "LIST \"\" \"*\"";
}

static unsigned int read_attributes(struct slice attributes)
{
	struct imap_scan scan = imap_scan_start(attributes);
	struct slice attribute;
	unsigned int found = 0;

	imap_scan_char(&scan, '(');
	for (imap_scan_space(&scan); imap_scan_flag(&scan, &attribute); imap_scan_space(&scan)) {
		for (size_t i = 0; i < COUNT_OF(table); i++) {
			if (slice_is_one_of(attribute, table[i].attributes))
				found |= table[i].role;
		}
	}
	return found;
}

static void give(struct roles *roles, struct slice name, unsigned int found)
{
	struct role_holder *holder = find(roles, name);

	if (holder == NULL && roles->holders.count < MAX_HOLDERS && name.len <= MAX_NAME) {
		holder = ARRAY_PUSH(&roles->holders);
		buf_add(&holder->name, name);
	}
	if (holder != NULL)
		holder->roles = found;
}

/* RFC 6154 2: a server need not give the attributes unasked, so their absence says nothing. */
bool roles_take(struct roles *roles, const struct imap_response *response, bool utf8)
{
	struct slice attributes;
	struct buf name = {0};

	if (!slice_is(response->name, "LIST") && !slice_is(response->name, "XLIST"))
		return false;
	if (imap_list_parse(response->arguments, utf8, &attributes, &name) &&
	    read_attributes(attributes) != 0)
		give(roles, buf_slice(&name), read_attributes(attributes));
	buf_free(&name);
	return true;
}

void roles_confirm(struct roles *roles, uint64_t now)
{
	roles->current_until = now + LIFETIME;
}

void roles_expire(struct roles *roles)
{
	roles->current_until = 0;
}

void roles_forget(struct roles *roles, struct slice name)
{
	struct role_holder *holder = find(roles, name);

	if (holder != NULL)
		holder->roles = 0;
	roles_expire(roles);
}

void roles_free(struct roles *roles)
{
	for (size_t i = 0; i < roles->holders.count; i++)
		buf_free(&roles->holders.items[i].name);
	ARRAY_FREE(&roles->holders);
}
