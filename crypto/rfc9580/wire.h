/* OpenPGP's data elements (RFC 9580 3), read and written with util/pack.h. */
#ifndef CRYPTO_RFC9580_WIRE_H
#define CRYPTO_RFC9580_WIRE_H

#include "util/pack.h"

/* RFC 9580 11.2.2 */
#define NATIVE_POINT_PREFIX "\x40"

static inline const unsigned char *wire_octets(struct slice s)
{
	return (const unsigned char *)s.data;
}

static inline unsigned wire_u16(struct unpack *in)
{
	unsigned high = unpack_u8(in);

	return high << 8 | unpack_u8(in);
}

/* The octets of a multiprecision integer. */
static inline struct slice wire_mpi(struct unpack *in)
{
	return unpack_raw(in, (wire_u16(in) + 7) / 8);
}

/* The bits of a number, less its leading zeroes. */
static inline unsigned wire_bits(struct slice number)
{
	unsigned bits = (unsigned)number.len * 8;

	for (size_t i = 0; bits > 0 && (wire_octets(number)[i / 8] & 0x80 >> i % 8) == 0; i++)
		bits--;
	return bits;
}

static inline struct slice wire_trim(struct slice number)
{
	return slice_skip(number, number.len - (wire_bits(number) + 7) / 8);
}

static inline void wire_put_u16(struct buf *out, unsigned value)
{
	pack_u8(out, (uint8_t)(value >> 8));
	pack_u8(out, (uint8_t)value);
}

static inline void wire_put_mpi(struct buf *out, struct slice number)
{
	wire_put_u16(out, wire_bits(number));
	buf_add(out, wire_trim(number));
}

/* Appends an MPI's octets with the leading zeroes that make `size`. False if it is longer. */
static inline bool wire_pad(struct buf *out, struct slice mpi, size_t size)
{
	for (size_t i = mpi.len; i < size; i++)
		pack_u8(out, 0);
	buf_add(out, mpi);
	return mpi.len <= size;
}

/* The sum of the octets, as session keys and version 4 secrets have it. */
static inline unsigned wire_checksum(struct slice data)
{
	unsigned sum = 0;

	for (size_t i = 0; i < data.len; i++)
		sum += wire_octets(data)[i];
	return sum & 0xffff;
}

static inline bool wire_ends_with_checksum(struct slice data)
{
	struct unpack in = unpack_start(slice_skip(data, data.len - 2));

	return data.len >= 2 && wire_u16(&in) == wire_checksum(slice_head(data, data.len - 2));
}

/* A field behind a one-octet size. */
static inline struct slice wire_counted(struct unpack *in)
{
	return unpack_raw(in, unpack_u8(in));
}

static inline void wire_put_counted(struct buf *out, struct slice field)
{
	pack_u8(out, (uint8_t)field.len);
	buf_add(out, field);
}

/* What has been read since `in` stood at `start`. */
static inline struct slice wire_since(const struct unpack *in, struct slice start)
{
	return slice_head(start, start.len - in->rest.len);
}

/* The key ID in a fingerprint of version 4 or 6 (RFC 9580 5.5.4); 0 for anything else. */
static inline uint64_t wire_key_id(struct slice fingerprint)
{
	struct unpack in = unpack_start(fingerprint);

	if (fingerprint.len == 20)
		unpack_raw(&in, 12);
	else if (fingerprint.len != 32)
		return 0;
	return unpack_u64(&in);
}

#endif
