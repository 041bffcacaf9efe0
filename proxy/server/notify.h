/* Telling a service manager that the server has started, as sd_notify(3) describes. */
#ifndef PROXY_SERVER_NOTIFY_H
#define PROXY_SERVER_NOTIFY_H

/* Does nothing without $NOTIFY_SOCKET. A failure is logged. */
void notify_ready(void);

#endif
