/* The pace of replacing views, in seconds unless said otherwise. See docs/limits.md. */
#ifndef PROXY_VIEWS_REPLACE_LIMITS_H
#define PROXY_VIEWS_REPLACE_LIMITS_H

/* While a client waits for its command, no further message is begun after this long. */
#define REPLACE_PATIENCE 2
/* GnuPG does not say when a key comes or is unlocked, so it is asked: for a poll, and on idle. */
#define REPLACE_POLL_INTERVAL 2
#define REPLACE_IDLE_INTERVAL 10
/* After a stand-in has been tried in vain: its key is still locked, or it is marked \Deleted. */
#define REPLACE_KEYLESS_INTERVAL 30
/* Between attempts at a message that the server withholds. */
#define REPLACE_WITHHELD_INTERVAL 3600
/* After a failure. The pause doubles with each run that has one. */
#define REPLACE_FIRST_PAUSE 2
#define REPLACE_LONGEST_PAUSE 900
/* A run ends when so many messages have failed. */
#define REPLACE_MAX_FAILURES 3
/* A COPY may still be carried out this long after its connection has gone. */
#define REPLACE_COPY_GRACE 3
/* After this long, an announced copy that does not show is given up, as is a vain expunge. */
#define REPLACE_COPY_TIMEOUT 600
/* The most UIDs that one probe of ordinary mail spans. */
#define REPLACE_PROBE_SPAN 250

#endif
