/* The TCP segment at hand: a copy of its header to work on, and what its options say. */
#pragma once

#include "../hook.h"
#include "../wire.h"
#include "maps.h"

#include <bpf/bpf_endian.h>

/* What is asked of the stage for one packet. */
enum __attribute__((packed)) duty {
	DUTY_ENFORCE,
	DUTY_SHADOW,	/* in monitor mode and replay: judge, but let the server answer SYNs */
	DUTY_TRANSLATE, /* exempt, or no longer protected: only keep a spliced flow working */
};

#define OPTION_INDEX_MASK 63 /* bounds an index for the verifier; `slack` takes the excess */

struct segment {
	union {
		struct tcp_header tcp;
		__u32 words[TCP_HEADER_WORDS_MAX]; /* zero past the header's end */
	};
	__u8 slack[72];
	__u32 header_len;
	__u64 sum; /* of the words, as they are in the packet */

	/* As it arrived, in host order. */
	__u32 seq;
	__u32 ack;
	__u32 tsval;
	__u32 tsecr;
	__u32 payload_len;
	__u16 window;
	__u8 flags;
	__u8 stamps_at; /* where TSval is in `options`, or 0 */
	__u8 sack_at;
	__u8 sack_edges;
	struct offer offer;

	struct flow_key key;
	__u64 now_ns;
	__u64 into_epoch_ns;
	__u32 epoch;
	enum duty duty;
	bool is_protected;
	bool is_named; /* its range has a dst */
	bool stateless;

	__u32 link_mtu; /* these two last from one packet to the next */
	__u64 link_mtu_ns;

	__u16 server_mtu;	 /* for a SYN, as struct server_state has it */
	__u32 proven_isn;	 /* the client's, if this completes a handshake */
	struct flow_state fresh; /* room to make a flow in */
	__u32 frame[IP_HEADER_WORDS_MAX + TCP_HEADER_WORDS_MAX]; /* and a packet */
	struct path path;
};

WORKSPACE(struct segment) weir_tcp_tmp SEC(".maps");

static __always_inline bool is_bare_syn(const struct segment *seg)
{
	return (seg->flags & (TCP_SYN | TCP_ACK | TCP_RST | TCP_FIN)) == TCP_SYN;
}

/* An acknowledgement that is no part of opening or resetting a connection. */
static __always_inline bool is_ordinary(const struct segment *seg)
{
	return (seg->flags & (TCP_SYN | TCP_ACK | TCP_RST)) == TCP_ACK;
}

static __always_inline void *option_at(struct segment *seg, __u64 at)
{
	barrier_var(at);
	return (__u8 *)seg + TCP_HEADER_BYTES + (at & OPTION_INDEX_MASK);
}

static __always_inline __u32 option_word(struct segment *seg, __u32 at)
{
	return bpf_ntohl(*(__be32 *)option_at(seg, at));
}

static __always_inline void set_option_word(struct segment *seg, __u32 at, __u32 value)
{
	*(__be32 *)option_at(seg, at) = bpf_htonl(value);
}

static __always_inline void note_option(struct segment *seg, __u32 at, __u8 kind, __u8 len)
{
	const __u8 *value = option_at(seg, at);

	if (kind == TCP_OPTION_MSS && len == 4) {
		seg->offer.mss = value[0] << 8 | value[1];
	} else if (kind == TCP_OPTION_WINDOW_SCALE && len == 3) {
		seg->offer.window_scale = MIN(value[0], TCP_WINDOW_SCALE_MAX);
	} else if (kind == TCP_OPTION_SACK_PERMITTED && len == 2) {
		seg->offer.sack = true;
	} else if (kind == TCP_OPTION_SACK) {
		seg->sack_at = at;
		seg->sack_edges = len / 4;
	} else if (kind == TCP_OPTION_TIMESTAMPS && len == 10 && !seg->stamps_at) {
		seg->stamps_at = at;
	}
}

/* A broken option ends the list, as it does for the server. */
VERIFIED_ONCE int read_options(struct segment *seg)
{
	__u32 at = 0;

	for (int count = 0; seg && count < TCP_OPTION_BYTES_MAX; count++) {
		const __u8 *option = option_at(seg, at);
		__u32 left = seg->header_len - TCP_HEADER_BYTES - at;
		__u8 len = option[0] == TCP_OPTION_NOP ? 1 : option[1];

		if (!left || option[0] == TCP_OPTION_END || len > left ||
		    (len < 2 && option[0] != TCP_OPTION_NOP))
			break;
		note_option(seg, at + 2, option[0], len);
		at = unknown(at + len);
	}
	return 0;
}

/* MSS, SACK, timestamps and window scale, as Linux and most flooding tools lay a SYN out. */
static __always_inline bool read_usual_offer(struct segment *seg)
{
	__u32 mss = option_word(seg, 0), scale = option_word(seg, 16);

	if (seg->header_len != TCP_HEADER_BYTES + 20 || mss >> 16 != TCP_MSS_START ||
	    option_word(seg, 4) != TCP_SACK_AND_TIMESTAMPS || scale >> 8 != TCP_SCALE_START)
		return false;
	seg->offer = (struct offer){ mss, MIN(scale & 0xff, TCP_WINDOW_SCALE_MAX), .sack = true };
	seg->stamps_at = 8;
	return true;
}

static __always_inline __u64 sum_of_header(const struct segment *seg)
{
	__u64 sum = 0;

#pragma unroll
	for (int i = 0; i < TCP_HEADER_WORDS_MAX; i++)
		sum += seg->words[i];
	return sum;
}

/* Copies without a call where the first buffer holds the header. */
static __always_inline bool copy_directly(struct segment *seg, const __u32 *from, const void *end)
{
	__u32 words = seg->header_len / 4;

	for (__u32 i = 0; i < TCP_HEADER_WORDS_MAX; i++) {
		if ((const void *)(from + i + 1) > end)
			return false;
		seg->words[i] = from[i];
		if (i + 1 == words)
			break;
	}
	return true;
}

static __always_inline __u64 bounded_header_len(const struct segment *seg)
{
	__u64 options_len = seg->header_len - TCP_HEADER_BYTES;

	barrier_var(options_len);
	return TCP_HEADER_BYTES + (options_len & OPTION_INDEX_MASK);
}

static __always_inline bool copy_header(struct hook hook, const struct packet *pkt,
					struct segment *seg)
{
	__u64 offset = pkt->transport_offset % DIRECT_BYTES_MAX;

	__builtin_memset(seg->words, 0, sizeof(seg->words));
	seg->header_len = pkt->payload_offset - pkt->transport_offset;
	if (settings.replaying) /* the options may not have been captured, and it needs none */
		seg->header_len = TCP_HEADER_BYTES;
	return (offset == pkt->transport_offset &&
		copy_directly(seg, hook_data(hook) + offset, hook_data_end(hook))) ||
	       hook_load(hook, pkt->transport_offset, seg->words, bounded_header_len(seg));
}

static __always_inline bool read_segment(struct hook hook, const struct packet *pkt,
					 struct segment *seg)
{
	const __be32 usual_options = bpf_htonl(TCP_TIMESTAMPS_PADDED);

	if (!copy_header(hook, pkt, seg))
		return false;
	seg->seq = bpf_ntohl(seg->tcp.start.seq);
	seg->ack = bpf_ntohl(seg->tcp.start.ack);
	seg->window = bpf_ntohs(seg->tcp.start.window);
	seg->flags = pkt->tcp_flags;
	seg->payload_len = pkt->payload_len;
	seg->stamps_at = seg->sack_edges = 0;
	seg->offer = (struct offer){ .window_scale = NO_WINDOW_SCALE };
	if (seg->header_len == TCP_HEADER_BYTES + 12 && seg->words[5] == usual_options)
		seg->stamps_at = 4;
	else if (seg->header_len > TCP_HEADER_BYTES && !read_usual_offer(seg))
		read_options(seg);
	seg->offer.stamps = seg->stamps_at;
	seg->tsval = option_word(seg, seg->stamps_at);
	seg->tsecr = option_word(seg, seg->stamps_at + 4);
	return true;
}
