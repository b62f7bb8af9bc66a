/* Mends, at tc ingress, the checksum of a segment that XDP has translated. */
#pragma once

#include "rewrite.h"

/* Whether the NIC or GSO is to finish the checksum. The kernel then ignores a change of data. */
static __always_inline bool is_checksum_partial(struct __sk_buff *skb, __u32 at, __u16 checksum)
{
	__u16 after = checksum;

	bpf_l4_csum_replace(skb, at, 0, 1, 0);
	bpf_skb_load_bytes(skb, at, &after, sizeof(after));
	bpf_skb_store_bytes(skb, at, &checksum, sizeof(checksum), 0);
	return after == checksum;
}

/*
 * In skb mode, XDP may get what GRO has merged or a virtual device has left unfinished. The checksum
 * field then holds only the pseudo-header's sum, which XDP cannot know, and has adjusted.
 */
VERIFIED_ONCE int repair_checksum(struct __sk_buff *skb, const struct packet *pkt)
{
	const struct cookie_config *config = cookie_config();
	__u16 checksum, pseudo;
	__u64 sum = 0;
	__u32 at;

	if (!pkt || !config || !has_port(config, pkt->dport) || pkt->traits & IS_FRAGMENT ||
	    !(skb->gso_size || config->forwarding))
		return 0;
	for (int i = 0; i < 4; i++)
		sum += (__u64)((const __u32 *)&pkt->src)[i] + ((const __u32 *)&pkt->dst)[i];
	pseudo = fold(sum + bpf_htonl(IPPROTO_TCP + pkt->payload_offset - pkt->transport_offset +
				      pkt->payload_len));
	at = pkt->transport_offset + offsetof(struct tcp_header, checksum);
	if (hook_read(skb_hook(skb), at, &checksum) && checksum != pseudo &&
	    is_checksum_partial(skb, at, checksum))
		bpf_skb_store_bytes(skb, at, &pseudo, sizeof(pseudo), 0);
	return 0;
}
