/*
 * A client that connects before its server's MTU is known may be offered too large an MSS. The path
 * may drop such segments in silence, as a veth does, so tc answers the first of them as a router would.
 */
#pragma once

#include "flows.h"
#include "servers.h"

WORKSPACE(struct too_big) weir_error_tmp SEC(".maps");

/* The length of each packet that GRO has merged into this one. */
static __always_inline __u32 wire_length(const struct __sk_buff *skb, const struct packet *pkt)
{
	return skb->gso_size ? pkt->length - pkt->payload_len + skb->gso_size : pkt->length;
}

/* Returns tc's action. */
VERIFIED_ONCE int bounce_oversize(struct __sk_buff *skb, const struct packet *pkt)
{
	const struct cookie_liveness *liveness = element(&weir_liveness, 0);
	const struct cookie_config *config = cookie_config();
	const struct server_state *server;
	struct flow_state *flow;
	struct too_big *error;
	struct segment *seg;

	if (!pkt || !config || !liveness || !has_port(config, pkt->dport) || !liveness->least_mtu ||
	    wire_length(skb, pkt) <= liveness->least_mtu || pkt->ip_offset != ETH_HEADER_BYTES)
		return TC_ACT_UNSPEC;
	seg = element(&weir_tcp_tmp, 0);
	error = element(&weir_error_tmp, 0);
	if (!seg || !error)
		return TC_ACT_UNSPEC;
	seg->key = flow_key_of(pkt, true);
	flow = find_flow(&seg->key);
	if (!flow || flow->phase != FLOW_SPLICED || !flow->bounces_left)
		return TC_ACT_UNSPEC;
	server = find_server(seg);
	if (!server || !server->mtu || wire_length(skb, pkt) <= server->mtu ||
	    bpf_skb_load_bytes(skb, ETH_HEADER_BYTES, error->quote, QUOTE_BYTES))
		return TC_ACT_UNSPEC;
	flow->bounces_left--;
	return make_too_big(skb, pkt, error, server->mtu) ? bpf_redirect(skb->ifindex, 0)
							  : TC_ACT_SHOT;
}
