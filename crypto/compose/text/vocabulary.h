/* The words and phrases that any mail may hold, and which therefore tell no secret. */
#ifndef CRYPTO_COMPOSE_TEXT_VOCABULARY_H
#define CRYPTO_COMPOSE_TEXT_VOCABULARY_H

#include "crypto/compose/text/words.h"

/* Sets the flags that depend on the language. For workers and commands, on one thread. */
void vocabulary_mark(struct words words);

/* The flags of the first word of a label such as "Betreff" or "件名". */
unsigned vocabulary_of_label(struct slice label);

#endif
