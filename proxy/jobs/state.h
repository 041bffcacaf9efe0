/* What is known of a stored message, in the one byte that the store keeps in the clear. */
#ifndef PROXY_JOBS_STATE_H
#define PROXY_JOBS_STATE_H

#include "crypto/view/view.h"

/* These numbers are on disk. */
enum message_state {
	MESSAGE_UNKNOWN = 0,  /* not examined yet */
	MESSAGE_ORDINARY = 1, /* its view is its stored bytes, so the server answers for it */
	MESSAGE_RENDERED = 2, /* plus its enum view_status */
};

static inline uint8_t message_state_rendered(enum view_status status)
{
	return (uint8_t)(MESSAGE_RENDERED + status);
}

static inline bool message_is_rendered(uint8_t state)
{
	return state >= MESSAGE_RENDERED && state < MESSAGE_RENDERED + VIEW_STATUS_COUNT;
}

static inline enum view_status message_status(uint8_t state)
{
	return message_is_rendered(state) ? state - MESSAGE_RENDERED : VIEW_UNPROTECTED;
}

#endif
