/* Tells a sender to send shorter packets: by the MSS, or by ICMP. */
#pragma once

#include "ip.h"

#define PATH_MTU_LIFE_S 600 /* as RFC 1191 advises */
#define QUOTE_BYTES 256	    /* enough for QUIC to know its connection */
#define MSS_LEAST 536
#define MSS_OPTION_BYTES 4
#define OPTIONS_BEFORE_MSS_MAX 8

/* Taking out this much makes the kernel forget a checksum that the NIC was to finish. */
#define PAST_CHECKSUM_BYTES 256

struct too_big {
	_Alignas(8) __u32 headers[(sizeof(struct ipv6_header) + sizeof(struct icmp_header)) / 4];
	__u8 quote[QUOTE_BYTES];
};

/* Of the packet's own interface if `ifindex` is 0. It is 0 if there is no such interface. */
static __always_inline __u32 link_mtu(struct __sk_buff *skb, __u32 ifindex)
{
	__u32 mtu = 0;

	bpf_check_mtu(skb, ifindex, &mtu, 0, 0);
	return mtu;
}

/* Where the option is, or 0. */
static __always_inline __u32 find_mss(struct __sk_buff *skb, const struct packet *pkt)
{
	__u32 at = pkt->transport_offset + TCP_HEADER_BYTES;

	for (int i = 0; i < OPTIONS_BEFORE_MSS_MAX; i++) {
		__u8 option[2];

		if (at + MSS_OPTION_BYTES > pkt->payload_offset ||
		    bpf_skb_load_bytes(skb, at, option, sizeof(option)) ||
		    option[0] == TCP_OPTION_END)
			return 0;
		if (option[0] == TCP_OPTION_MSS)
			return at;
		at = unknown(at + (option[0] == TCP_OPTION_NOP ? 1 : option[1]));
	}
	return 0;
}

/* Makes a SYN's MSS fit the MTU, and then takes `room` off it. */
VERIFIED_ONCE int lower_mss(struct __sk_buff *skb, const struct packet *pkt, __u32 mtu, __u32 room)
{
	__u32 at = pkt ? find_mss(skb, pkt) : 0, most;
	__be16 was, mss;

	if (!pkt || !at || bpf_skb_load_bytes(skb, at + 2, &was, sizeof(was)))
		return 0;
	most = MIN(bpf_ntohs(was), mtu - ip_header_bytes(pkt) - TCP_HEADER_BYTES);
	if (most >= MSS_LEAST + room)
		most -= room;
	if (bpf_ntohs(was) == most)
		return 0;
	mss = bpf_htons(most);
	bpf_skb_store_bytes(skb, at + 2, &mss, sizeof(mss), 0);
	bpf_l4_csum_replace(skb, pkt->transport_offset + offsetof(struct tcp_header, checksum),
			    at % 2 ? __builtin_bswap16(was) : was,
			    at % 2 ? __builtin_bswap16(mss) : mss, sizeof(mss));
	return 0;
}

/*
 * Makes the packet an error to its source, around the quote. It is in the destination's name, since
 * the kernel takes none in its own.
 */
VERIFIED_ONCE int make_too_big(struct __sk_buff *skb, const struct packet *pkt,
			       struct too_big *error, __u32 mtu)
{
	const __u32 message_len = sizeof(struct icmp_header) + QUOTE_BYTES;
	__u32 len = sizeof(struct ipv4_header) + message_len, *start;
	struct mac_addresses macs;
	struct icmp_header *icmp;
	__u64 sum = 0;

	if (!pkt || !error || bpf_skb_load_bytes(skb, 0, &macs, sizeof(macs)))
		return false;
	mtu = MAX(mtu, pkt->traits & IS_IPV6 ? IPV6_MTU_LEAST : 0);
	icmp = (struct icmp_header *)error->quote - 1;
	*icmp = (struct icmp_header){ ICMP_UNREACHABLE, ICMP_NEEDS_FRAGMENTING, 0, bpf_htonl(mtu) };
	if (pkt->traits & IS_IPV6) {
		len = sizeof(struct ipv6_header) + message_len;
		start = error->headers;
		icmp->type = ICMPV6_TOO_BIG;
		icmp->code = 0;
		sum = make_ipv6_header(start, 0, len, IPPROTO_ICMPV6, &pkt->dst, &pkt->src) +
		      bpf_htonl(message_len + IPPROTO_ICMPV6);
	} else {
		start = (__u32 *)((struct ipv4_header *)icmp - 1);
		make_ipv4_header(start, 0, len, IPPROTO_ICMP, &pkt->dst, &pkt->src);
	}
	icmp->checksum = ~fold(sum + (__u32)bpf_csum_diff(NULL, 0, (__be32 *)icmp, message_len, 0));
	if (bpf_skb_change_tail(skb, ETH_HEADER_BYTES + len + PAST_CHECKSUM_BYTES, 0) ||
	    bpf_skb_adjust_room(skb, -PAST_CHECKSUM_BYTES, BPF_ADJ_ROOM_MAC, 0) ||
	    bpf_skb_store_bytes(skb, ETH_HEADER_BYTES, start, len, 0))
		return false;
	bpf_skb_store_bytes(skb, 0, &(struct mac_addresses){ macs.src, macs.dst }, sizeof(macs), 0);
	return true;
}

/* For a packet on its way out. The error comes in by the interface. */
static __always_inline int bounce(struct __sk_buff *skb, const struct packet *pkt,
				  struct too_big *error, __u32 mtu, __u32 ifindex)
{
	return make_too_big(skb, pkt, error, mtu) ? bpf_redirect(ifindex, BPF_F_INGRESS)
						  : TC_ACT_SHOT;
}
