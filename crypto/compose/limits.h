/* The limits of sending and saving mail. */
#ifndef CRYPTO_COMPOSE_LIMITS_H
#define CRYPTO_COMPOSE_LIMITS_H

#include "util/alloc.h"

/* A larger message is refused: it has to be read whole before any of it may leave. */
#define COMPOSE_MAX_MESSAGE_SIZE (128 * MIB)
/* All copies of one message together; past it the message is refused. */
#define COMPOSE_MAX_OUTPUT_SIZE (384 * MIB)
/* Envelope recipients of one message; further ones are refused. */
#define COMPOSE_MAX_RECIPIENTS 1000
/* Addresses that one message has looked up by Web Key Directory; with more, none is. */
#define COMPOSE_MAX_UNKNOWN 20
/* Identifiers and subjects looked up for one message; with more it counts as confidential. */
#define COMPOSE_MAX_CLUES 20000
/* What the store knows of all of them; past it the message is not taken. */
#define COMPOSE_MAX_NOTES_SIZE (16 * MIB)
/* Hidden addresses or identifiers kept of one message; with more, a response hides all its own. */
#define COMPOSE_MAX_SECRETS 256

/* Of one decrypted message, so much text gets prints; the rest counts only as a whole file. */
#define COMPOSE_MAX_PRINTED_TEXT (32 * MIB)
/* A decrypted text keeps a print for each so many bytes, and a short one up to so many in all. */
#define COMPOSE_PRINT_SPACING 160
#define COMPOSE_FEWEST_PRINTS 8
/* Of one message that is sent in the clear, so many sentences are remembered as no secret. */
#define COMPOSE_MAX_CLEAR_PRINTS 2000
/* Runs of words looked up for one message; past it, only one for each sentence. */
#define COMPOSE_MAX_RUNS 200000

#endif
