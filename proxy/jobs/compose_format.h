/*
 * What the loop and the jobs JOB_INSPECT and JOB_COMPOSE say to each other. Unpacking checks every
 * number, and the caller frees its result whatever it returns.
 */
#ifndef PROXY_JOBS_COMPOSE_FORMAT_H
#define PROXY_JOBS_COMPOSE_FORMAT_H

#include "crypto/compose/compose.h"
#include "crypto/compose/inspect.h"

void compose_format_pack_inspection(const struct inspection *inspection, struct buf *out);
bool compose_format_unpack_inspection(struct slice packed, struct inspection *inspection_r);

/* A request is its head, followed by each recipient. The unpacked one points into `packed`. */
void compose_format_pack_request_head(const struct compose_request *request, struct buf *out);
void compose_format_pack_recipient(const struct compose_recipient *recipient, struct buf *out);
bool compose_format_unpack_request(struct slice packed, struct compose_request *request_r);
void compose_format_request_free(struct compose_request *request);

/* The result's bytes travel apart, as the job's message; unpacking takes them. */
void compose_format_pack_result(const struct compose_result *result, struct buf *out);
bool compose_format_unpack_result(struct slice packed, struct buf *bytes,
				  struct compose_result *result_r);

#endif
