/* Bounds on what is learned about correspondents. */
#ifndef CRYPTO_PEERS_LIMITS_H
#define CRYPTO_PEERS_LIMITS_H

/* An Autocrypt or Autocrypt-Gossip field, in bytes. Larger ones are ignored. */
#define PEERS_MAX_FIELD_SIZE (32 * 1024)
/* Autocrypt-Gossip fields read from one message. */
#define PEERS_MAX_GOSSIP 100
/* An address, in bytes (RFC 5321 4.5.3.1.3). */
#define PEERS_MAX_ADDRESS_SIZE 254
/* A certificate from S/MIME or a Web Key Directory, in bytes. */
#define PEERS_MAX_CERTIFICATE_SIZE (1024 * 1024)

#endif
