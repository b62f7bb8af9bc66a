/* Flow cookies, as the kernel and the loader share them. docs/cookies.md explains the design. */
#pragma once

#include "packet.h"

#define PROTECTED_RANGES_MAX 256
#define COOKIE_KEYS_MAX 3
#define FLOWS_DEFAULT (1 << 18)

struct protected_range {
	struct bits prefix;
	struct bits mask;
	__u16 first_port;
	__u16 last_port;
	__u16 needs; /* the prefix's family, or nothing */
	bool stateless;
};

struct cookie_key {
	__u64 words[2];
};

struct cookie_config {
	__u64 wall_offset_ns;	   /* from the monotonic clock to the one that boxes share */
	__u64 epoch_ns;		   /* a cookie is live in its own epoch and the next */
	__u64 answer_cost_ns;	   /* of a SYN-ACK, to its source prefix */
	__u64 handshakes_until_ns; /* on a port that is no longer protected */
	__u64 salt;
	__u32 mtu;
	__u32 range_count;
	__u32 key_count;
	bool forwarding; /* the servers may be other hosts, whose connections the loader cannot list */
	bool draining; /* ports that are no longer protected still have spliced flows */
	struct cookie_key keys[COOKIE_KEYS_MAX]; /* the first signs */
	__u64 ports[65536 / 64];		 /* a bit for each that is protected or draining */
	struct protected_range ranges[PROTECTED_RANGES_MAX]; /* the first that matches decides */
};

struct cookie_banks {
	__u32 active; /* 0 while cookies are off, and otherwise a config's number plus one */
	struct cookie_config configs[2];
};

/* What all CPUs share. */
struct cookie_common {
	__u64 second_looks_paid_ns;
	__u64 probes_paid_ns;
	__u64 stale_paid_ns;
	__u64 resets_paid_ns;
	__u64 flows_closed;
	__u64 failed_inserts;
};

#define OWN_MACS_MAX 32
#define BRIDGED_BITS 256
#define COVERED_SLOTS 1024

/* What cookies depend on in the attached interfaces. */
struct link_facts {
	__u64 macs[OWN_MACS_MAX];
	__u64 bridged[BRIDGED_BITS / 64]; /* by ifindex: the frames for other hosts count too */
	__u32 mac_count;		  /* with none, every frame counts as this host's */
	__u32 mtu;			  /* the least, or 0 */
	__u32 forwarding;
	__u32 any_outside;
	__u32 covered[COVERED_SLOTS]; /* the links above an outside interface, by ifindex */
};

/* The part of the config that changes in place, since each word of it stands alone. */
struct cookie_host {
	struct link_facts found;
	__u64 burst_ns;		/* of SYN-ACKs to a prefix, beyond a second's worth */
	__u64 leaving_until_ns; /* so long, an interface that is being drained makes no new flow */
	__u32 leaving_ifindex;
	__u32 flows_limit; /* the most that the daemon may grow the table to */
};

/* What all CPUs share about servers and unknown connections. */
struct cookie_liveness {
	__u64 first_sights_paid_ns;
	__u64 syn_notes_paid_ns;
	__u64 canaries_paid_ns;
	__u64 aside_syns_paid_ns;
	__u64 aside_ns;	 /* when cookies last stood aside for any server, or 0 */
	__u64 least_mtu; /* that any server has shown, or 0 */
};

struct flow_key {
	struct address client;
	struct address server;
	__u16 client_port;
	__u16 server_port;
	__u32 is_ipv6;
} __attribute__((aligned(8)));

struct server_key {
	struct address address;
	__u32 port;
	__u32 is_ipv6;
} __attribute__((aligned(8)));

/* Why cookies stand aside for a server. */
enum __attribute__((packed)) server_fault {
	FAULT_NONE,
	FAULT_UNHEARD,	     /* it is down, or its packets leave by another way */
	FAULT_SYN_ACKS_LOST, /* its SYN-ACKs reach clients, and weir's do not */
	FAULT_ASTRAY, /* this host routes some of its replies past weir; the daemon's finding */
};

struct server_state {
	__u64 proven_ns;     /* when a client last completed a handshake with weir, or 0 */
	__u64 first_call_ns; /* of `calls` */
	__u64 aside_ns;	     /* when cookies last stood aside for it, or 0 */
	__u64 mtu_ns;	     /* when a SYN-ACK last showed `mtu` */
	__u64 stalled_ns;    /* when `stalled` had to repeat its SYN, or 0 */
	struct flow_key stalled;
	__u32 calls;	/* SYNs that it was sent since it was last heard */
	__u32 canaries; /* that have completed their handshake since `proven_ns` */
	__u32 syns_aside;
	__u16 mtu; /* the least that its SYN-ACKs have lately shown, or 0 */
	bool was_heard;
	enum server_fault fault;
};

#define PATHS_MAX 16384
#define PATH_HEADER_BYTES_MAX 22

/* How a flow's packets leave for its client, so that the loader can send a reset that way. */
struct path {
	__u32 ifindex;
	__be16 tag[2]; /* a VLAN tag that was left to the NIC to insert, or zeros */
	__u16 header_len;
	__u8 header[PATH_HEADER_BYTES_MAX]; /* all that comes before the IP header */
} __attribute__((aligned(8)));

/* The flags RST and URG. Such a segment from the server's side is sent to the server too. */
#define RESET_BOTH_ENDS 0x24

#define NO_WINDOW_SCALE 15

/* The options of a SYN. */
struct offer {
	__u16 mss; /* 0 if it has none */
	__u8 window_scale;
	bool sack;
	bool ecn;
	bool stamps;
};

enum __attribute__((packed)) flow_phase {
	FLOW_UNSEEN,  /* open when protection began; it passes until the server shows its numbers */
	FLOW_PLAIN,   /* made without weir, so it is only checked */
	FLOW_CALLING, /* the client has proven itself, and the server has been sent its SYN */
	FLOW_SPLICED,
};

/* A flow that is not going on waits in weir_retired to be deleted. */
enum __attribute__((packed)) flow_fate {
	FLOW_GOES_ON,
	FLOW_WANES, /* the server has closed its half, and may give up on the rest without a word */
	FLOW_ENDED, /* or has not begun: the server has yet to accept it */
};

/* The two directions may run on different CPUs, so each field has one of them as its writer. */
struct flow_state {
	/* Fixed by the handshakes. */
	__u32 client_isn;
	__u32 cookie;
	__u32 offset; /* what the client sees of the server's sequence numbers, less the real ones */
	struct offer client;
	__u8 server_window_scale;
	bool stamped; /* both ends use timestamps, so those carry the cookie */
	bool relayed; /* another weir, nearer the server, decides when its access ends */
	enum flow_phase phase;

	/* From the server's packets. Sequence numbers are as the client sees them. */
	bool server_closed;
	bool fragmented;	/* so `server_next` may be short by up to a datagram */
	__u64 clock;		/* the last stamp, above the server's timestamp that it replaced */
	__u64 clock_before_gap; /* the same, before the server last paused */
	__u32 earlier_stamp;	/* the last of an earlier epoch */
	__u32 earlier_key_stamp;
	__u32 stamp_epoch;
	__u32 answered_epoch;
	__u32 server_next;
	__u32 client_next;
	__u32 widest_window;
	__u32 injected; /* seq ^ ack of the last packet that weir sent to the server itself */

	/* From the client's packets. */
	__u64 trickle_paid_ns;
	__u32 client_acked;
	__u32 echoed_stamp;
	__u16 client_window;
	bool client_closed;
	bool client_reset;

	enum flow_fate fate; /* from either */
	union {
		bool is_confirmed; /* a plain flow's client has shown the server's numbers */
		__u8 bounces_left; /* a spliced flow's client may have been offered too much MSS */
	};
	__u16 path; /* its place in weir_paths, or 0; from the server's packets */
};

_Static_assert(sizeof(struct flow_state) == 96, "pinned tables of flows outlast upgrades");

/* Whether the server has sent anything within a cookie's lifetime. */
static __always_inline bool is_answered(const struct flow_state *flow, __u32 epoch)
{
	return (__s32)(epoch - flow->answered_epoch) <= 1;
}

static __always_inline bool range_covers(const struct protected_range *range,
					 const struct flow_key *key)
{
	struct bits server = address_bits(&key->server);

	return key->server_port >= range->first_port && key->server_port <= range->last_port &&
	       !(range->needs & (key->is_ipv6 ? IS_IPV4 : IS_IPV6)) &&
	       !((server.high ^ range->prefix.high) & range->mask.high) &&
	       !((server.low ^ range->prefix.low) & range->mask.low);
}

static __always_inline struct flow_key flow_key_of(const struct packet *pkt, bool inbound)
{
	if (inbound)
		return (struct flow_key){ pkt->src, pkt->dst, pkt->sport, pkt->dport,
					  !!(pkt->traits & IS_IPV6) };
	return (struct flow_key){ pkt->dst, pkt->src, pkt->dport, pkt->sport,
				  !!(pkt->traits & IS_IPV6) };
}

static __always_inline struct server_key server_key_of(const struct flow_key *flow)
{
	return (struct server_key){ flow->server, flow->server_port, flow->is_ipv6 };
}
