/* The symmetry limiter's maps (Wood, chapters 2 to 4). docs/symmetry.md has its rules. */
#pragma once

#include "customers.h"

#define INTERVALS_MAX 10 /* in a window. One of them is a tick */
#define EXEMPTIONS_MAX 256

/* The thesis's five count the fields of their tuple. */
enum __attribute__((packed)) granularity {
	BY_CUSTOMER,
	BY_SENDER,
	BY_PAIR,
	BY_PROTO,
	BY_SERVICE,
	BY_FLOW,
	BY_GROUP, /* all that goes to one multicast address */
};

enum key_trait {
	KEY_IPV6 = 1 << 3,
	KEY_INSIDE = 1 << 4, /* NAT may lie between the sides, so each has records of its own */
};

#define GRANULARITY_MASK 7

/* Seen from the customer, whichever way the packet goes. What a granularity leaves out is zero. */
struct record_key {
	__u8 src[8]; /* an IPv4 address, or an IPv6 /64 */
	struct address dst;
	__u16 sport;
	__u16 dport;
	__u16 host; /* tells apart what shares a /64: two customers, or the addresses of two flows */
	__u8 proto;
	__u8 kind; /* a granularity, and traits */
} __attribute__((aligned(8)));

/* Leaves out what a granularity does not have. */
static __always_inline void narrow_key(struct record_key *key, enum granularity granularity,
				       __u16 sender_host)
{
	if (granularity == BY_FLOW)
		return;
	key->kind = (key->kind & ~GRANULARITY_MASK) | granularity;
	key->host = granularity == BY_GROUP ? 0 : sender_host;
	key->sport = 0;
	if (granularity != BY_SERVICE)
		key->dport = 0;
	if (granularity != BY_SERVICE && granularity != BY_PROTO)
		key->proto = 0;
	if (granularity == BY_SENDER)
		((__u64 *)&key->dst)[0] = ((__u64 *)&key->dst)[1] = 0;
	if (granularity == BY_GROUP)
		*(__u64 *)key->src = 0;
}

/* A record is live if a packet has touched it in this window of the clock or in the last. */
struct record_head {
	__u32 seen_tick;
	__u32 drops; /* of the packets that had no finer record */
};

/* By default. */

enum __attribute__((packed)) flow_standing {
	UNANSWERED,
	CALLED, /* it has had a SYN-ACK, and not yet completed the handshake */
	ANSWERED_ONCE,
};

struct credit_record {
	struct record_head head;
	__u32 tx; /* these too count only what had no finer record */
	__u32 rx;
	__s32 credit; /* packets that it may send, for a window from `answered_tick` */
	__u16 answered_tick;
	enum flow_standing standing;
	__u8 debt; /* packets that a flow has taken from the allowances */
	union {
		struct {
			__u32 outstanding; /* new packets that no reply has accounted for */
			__u32 sent;	   /* TCP's sequence numbers */
			__u32 acked;
			__u32 received;
		};
		__u64 paid_until_ns; /* the allowance of a pair or a sender */
	};
};

/* Strictly. An interval is one word, so that CPUs need no lock: tick << 48 | rx << 24 | tx. */

#define COUNT_MAX 0xffffffU
#define RX_SHIFT 24
#define TICK_SHIFT 48

struct window_record {
	struct record_head head;
	__u64 intervals[INTERVALS_MAX];
};

struct tally {
	__u64 tx;
	__u64 rx;
};

/* The packets of the last so many ticks, this one included. */
static __always_inline struct tally tally_of(const struct window_record *record, __u32 tick,
					     __u32 ticks)
{
	struct tally sum = {};

	for (int i = 0; i < INTERVALS_MAX; i++) {
		__u64 interval = *(const volatile __u64 *)&record->intervals[i];
		__u64 age = (__u16)(tick - (interval >> TICK_SHIFT));

		interval &= (__s64)(age - ticks) >> 63; /* no branch, for the verifier's sake */
		sum.tx += interval & COUNT_MAX;
		sum.rx += interval >> RX_SHIFT & COUNT_MAX;
	}
	return sum;
}

struct exemption {
	struct match match;
	__u64 until_ns;
};

struct symmetry_rules {
	__u32 ratio;
	__u32 short_ticks; /* of the first of two stages, or 0 */
	__u32 fair_share;  /* of records, for each customer */
	__u32 exemption_count;
	enum granularity only; /* the one that is limited, or 0 for the thesis's choice */
	bool multicast;
	struct exemption exemptions[EXEMPTIONS_MAX];
};

/* A hash of something seen lately. A new one takes the place of one that has served. */
struct flow_note {
	__u32 tag;
	union {
		struct {
			__u16 tick;
			__u8 left; /* packets */
			__u8 marks;
		};
		__u32 ports; /* of a first fragment */
	};
};

/* What refused a packet. A customer's key has its prefix in `dst` and that one's length in `dport`. */
struct refusal {
	struct record_key key;
	__u32 tick;
};

/* The last TCP flow that was refused although its sender has had replies, which weir has not seen. */
struct one_way {
	struct record_key flow;
	__u64 refused_ns;
};

/* For all the pairs that hash alike. It only saves work: any reply makes packets look in full. */
struct pair_hint {
	__u16 heard_tick;
	__u16 sprayed_tick; /* when a packet that had no flow was last refused */
};

#define PAIR_HINTS 65536
#define FLOW_NOTES (1 << 18)
#define SENDER_SLOTS 65536
#define REFUSAL_SLOTS 1024
#define DISCOVERY_SLOTS 4096

/* A usage counts live records: window << 48 | those last touched before it << 24 | those in it. */
#define USAGE_MASK 0xffffffU

/* All but the records. What comes before `active` stays as long as they do. */
struct limiter {
	__u64 origin_ns;
	__u64 tick_ns;
	__u64 salt;
	__u32 ticks; /* in a window */
	__u32 records_max;
	bool strict;

	__u32 active; /* which rules */
	struct symmetry_rules rules[2];

	__u64 coarsened; /* packets whose flow could not have a record */
	__u64 failed_inserts;
	__u32 coarsened_tick;

	__u64 usage;
	__u64 customer_usage[CUSTOMER_ENTRIES];
	__u64 sender_usage[SENDER_SLOTS];
	__u64 customer_paid_ns[CUSTOMER_ENTRIES];
	__u64 discovery_paid_ns[DISCOVERY_SLOTS];
	struct refusal refusals[REFUSAL_SLOTS];
	struct pair_hint hints[PAIR_HINTS];
	struct flow_note notes[FLOW_NOTES];
};

/* A usage as it stands in a window. */
static __always_inline __u64 usage_in(__u64 usage, __u16 window)
{
	__u16 age = window - (usage >> TICK_SHIFT);

	if (age == 0 || age == 0xffff) /* another CPU's clock may be a moment ahead */
		return usage;
	return (__u64)window << TICK_SHIFT | (age == 1 ? (usage & USAGE_MASK) << RX_SHIFT : 0);
}

static __always_inline __s64 records_used(__u64 usage, __u16 window)
{
	usage = usage_in(usage, window);
	return (__s64)((usage & USAGE_MASK) + (usage >> RX_SHIFT & USAGE_MASK));
}
