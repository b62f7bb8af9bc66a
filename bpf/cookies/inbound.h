/* A client's packets, in XDP. */
#pragma once

#include "flows.h"
#include "host.h"
#include "stamp.h"
#include "strangers.h"

/* The SYN-ACK must name a scale before the server has. Its windows are converted to this one. */
#define ANNOUNCED_WINDOW_SCALE 9

/* The interface's MTU may have been lowered with no daemon to notice. A CPU asks once a tick. */
static __always_inline __u32 offered_mtu(struct xdp_md *ctx, const struct cookie_config *config,
					 struct segment *seg)
{
	__u32 mtu = MIN(config->mtu, seg->server_mtu ?: config->mtu), link_mtu = 0;

	if (seg->link_mtu_ns != seg->now_ns) {
		bpf_check_mtu(ctx, 0, &link_mtu, 0, 0);
		seg->link_mtu = link_mtu;
		seg->link_mtu_ns = seg->now_ns;
	}
	return MIN(mtu, seg->link_mtu ?: mtu);
}

/* The window stays shut until the server has answered, because weir cannot hold data for it. */
VERIFIED_ONCE int answer_syn(struct xdp_md *ctx, struct packet *pkt,
			     const struct cookie_config *config, struct segment *seg)
{
	struct offer offer;
	__u32 code, stamp = 0;
	__u64 mac;

	if (!pkt || !config || !seg || !is_answerable(ctx, pkt))
		return DROP_BAD_SYN;
	if (!may_answer(config, seg))
		return DROP_SYN_LIMIT;
	if (seg->duty == DUTY_SHADOW)
		return ANSWERED;
	seg->offer.ecn = (seg->flags & (TCP_ECE | TCP_CWR)) == (TCP_ECE | TCP_CWR);
	code = unknown(encode_offer(seg, seg->offer));
	mac = epoch_mac(&config->keys[0], seg, seg->epoch);
	if (seg->offer.stamps)
		stamp = first_stamp(mac, key_tag_of(&config->keys[0], seg));
	offer = decode_offer(seg, code);
	offer.mss = MIN(seg->offer.mss, mss_for(seg, offered_mtu(ctx, config, seg)));
	if (offer.window_scale != NO_WINDOW_SCALE)
		offer.window_scale = ANNOUNCED_WINDOW_SCALE;
	set_offer(seg, offer, stamp, seg->tsval);
	set_numbers(seg, mac + seg->seq * ISN_FACTOR + code, seg->seq + 1,
		    TCP_SYN | TCP_ACK | (offer.ecn ? TCP_ECE : 0), 0);
	return turn_frame(ctx, pkt, seg) ? ANSWERED : DROP_BAD_SYN;
}

static __always_inline __u32 window_bytes(__u32 window, __u8 scale)
{
	return scale == NO_WINDOW_SCALE ? window : window << (scale & 15);
}

/* Turns the client's packet into a SYN. It has no room for the options, which come in tc. */
VERIFIED_ONCE int make_syn(struct xdp_md *ctx, const struct packet *pkt, struct segment *seg,
			   const struct flow_state *flow)
{
	if (!pkt || !seg || !flow)
		return DROP_BAD_SYN;
	begin_edit(seg);
	set_numbers(seg, flow->client_isn, 0, TCP_SYN | (flow->client.ecn ? TCP_ECE | TCP_CWR : 0),
		    window_bytes(flow->client_window, flow->client.window_scale));
	commit_xdp(ctx, pkt, seg);
	return NEXT;
}

static __always_inline enum verdict call_server(struct xdp_md *ctx, const struct packet *pkt,
						struct segment *seg, const struct flow_state *flow,
						bool is_repeat)
{
	return note_call(seg, is_repeat) || seg->duty != DUTY_ENFORCE
		       ? make_syn(ctx, pkt, seg, flow)
		       : DROP_LOST_FLOW;
}

VERIFIED_ONCE int open_flow(struct xdp_md *ctx, const struct packet *pkt,
			    const struct cookie_config *config, struct segment *seg)
{
	struct flow_state *flow;
	struct flow_key key;

	if (!config || !seg)
		return DROP_NO_COOKIE;
	reward_handshake(config, seg);
	note_proof(seg);
	if (seg->stateless) /* the server's own weir takes this very packet as the proof */
		return seg->offer.stamps || insert_plain(seg, FLOW_PLAIN, seg->seq, seg->ack)
			       ? NEXT
			       : DROP_NO_ROOM;
	seg->fresh = (struct flow_state){
		.phase = FLOW_CALLING,
		.client_isn = seg->proven_isn,
		.cookie = seg->ack - 1,
		.client = seg->offer,
		.client_window = seg->window,
		.client_next = seg->proven_isn + 1,
		.client_acked = seg->ack,
		.server_next = seg->ack,
		.echoed_stamp = seg->tsecr,
		.injected = ~(seg->seq ^ seg->ack),
	};
	key = seg->key;
	flow = insert_flow() ? find_flow(&key) : NULL;
	if (!flow)
		return DROP_NO_ROOM;
	retire_flow(flow, seg, FLOW_ENDED);
	return call_server(ctx, pkt, seg, flow, false);
}

static __always_inline void translate_for_server(struct xdp_md *ctx, const struct packet *pkt,
						 struct segment *seg, const struct flow_state *flow)
{
	begin_edit(seg);
	if (seg->flags & TCP_ACK)
		seg->tcp.start.ack = bpf_htonl(seg->ack - flow->offset);
	if (flow->server_window_scale == NO_WINDOW_SCALE)
		seg->tcp.start.window = bpf_htons(
			MIN(window_bytes(seg->window, flow->client.window_scale), 0xffff));
	if (flow->stamped && seg->stamps_at)
		set_option_word(seg, seg->stamps_at + 4, echoed_timestamp(flow, seg->tsecr));
	for (__u32 i = 0; i < TCP_SACK_EDGES_MAX && i < seg->sack_edges; i++)
		set_option_word(seg, seg->sack_at + 4 * i,
				option_word(seg, seg->sack_at + 4 * i) - flow->offset);
	commit_xdp(ctx, pkt, seg);
}

static __always_inline enum verdict admit(struct flow_state *flow, const struct segment *seg)
{
	enum proof proof = proof_in_flow(flow, seg);

	if (!fits_flow(flow, seg) || proof == PROOF_NONE)
		return DROP_NO_COOKIE;
	if (proof == PROOF_STALE && !within_trickle(&flow->trickle_paid_ns, seg))
		return DROP_EXPIRED_COOKIE;
	if (flow->stamped && seg->offer.stamps && !(seg->flags & TCP_RST) &&
	    is_after(seg->tsecr, flow->echoed_stamp))
		flow->echoed_stamp = seg->tsecr;
	follow_client(flow, seg);
	return NEXT;
}

/* A flow that is still calling has not been answered, so it repeats the SYN at a trickle. */
VERIFIED_ONCE int continue_flow(struct xdp_md *ctx, const struct packet *pkt,
				const struct cookie_config *config, struct segment *seg,
				struct flow_state *flow)
{
	enum verdict verdict;

	if (!pkt || !seg || !flow)
		return DROP_NO_COOKIE;
	verdict = admit(flow, seg);
	/* Once the server of a lost flow has spoken, that is taken for a plain one. */
	if (flow->phase == FLOW_PLAIN && !flow->is_confirmed && is_ordinary(seg) &&
	    has_second_look(seg) && judge_unknown_ack(config, seg, true) == DROP_LOST_FLOW)
		return DROP_LOST_FLOW;
	if (verdict != NEXT && seg->duty == DUTY_ENFORCE)
		return verdict;
	if (flow->phase == FLOW_SPLICED)
		translate_for_server(ctx, pkt, seg, flow);
	else if (flow->phase == FLOW_CALLING && verdict == NEXT && !(seg->flags & TCP_RST))
		return call_server(ctx, pkt, seg, flow, true);
	return verdict;
}

/* A segment of no known flow that has not completed a handshake. */
static __always_inline enum verdict judge_stranger(struct xdp_md *ctx, const struct packet *pkt,
						   const struct cookie_config *config,
						   struct segment *seg, int proof)
{
	if (last_aside_ns() && is_unguarded(seg))
		return NEXT;
	if (seg->stateless && proof == PROOF_STALE)
		return within_trickle(bucket_for(hash_flow(config, seg, 0)), seg) &&
				       within_rate(shared_bucket(weir_common, stale_paid_ns),
						   STALE_PER_S, seg)
			       ? NEXT
			       : DROP_EXPIRED_COOKIE;
	if (seg->stateless && seg->flags & TCP_RST) /* only the server's weir knows its number */
		return within_rate(shared_bucket(weir_common, resets_paid_ns), RESETS_PER_S, seg)
			       ? NEXT
			       : DROP_NO_COOKIE;
	if (!is_ordinary(seg))
		return DROP_NO_COOKIE;
	if (seg->duty == DUTY_ENFORCE && !has_second_look(seg))
		return DROP_NO_COOKIE;
	if (find_note(NOTE_SYN_ACK, hash_flow(config, seg, seg->ack))) { /* the server's own */
		reward_handshake(config, seg);
		note_plain_handshake(config, seg);
		insert_plain(seg, FLOW_PLAIN, seg->seq, seg->ack);
		return NEXT;
	}
	if (!seg->offer.stamps && !settings.replaying &&
	    examine(config, seg, true) == PROOF_HANDSHAKE)
		return open_flow(ctx, pkt, config, seg);
	return judge_unknown_ack(config, seg, false);
}

/* In skb mode, what weir has sent to the server itself comes through XDP. */
static __always_inline bool is_injected(const struct flow_state *flow, const struct segment *seg)
{
	return flow->phase >= FLOW_CALLING && !seg->payload_len &&
	       (seg->seq ^ seg->ack) == flow->injected;
}

static __always_inline bool may_complete_handshake(const struct cookie_config *config,
						   const struct segment *seg)
{
	return is_ordinary(seg) && !settings.replaying &&
	       (seg->is_protected || seg->now_ns < config->handshakes_until_ns);
}

/*
 * A client may use the same ports again at once, and then its new handshake replaces the flow. One
 * new cookie in some thousands lies just behind the old one, and would pass for an overtaken ACK.
 */
static __always_inline bool starts_anew(const struct cookie_config *config,
					const struct flow_state *flow, struct segment *seg)
{
	bool lags = flow->phase >= FLOW_CALLING && is_after(flow->client_acked, seg->ack);

	return (is_closing(flow) || lags || !fits_flow(flow, seg)) &&
	       seg->ack - 1 != flow->cookie && may_complete_handshake(config, seg) &&
	       examine(config, seg, true) == PROOF_HANDSHAKE;
}

static __always_inline enum verdict from_client(struct xdp_md *ctx, struct packet *pkt,
						const struct cookie_config *config,
						struct segment *seg)
{
	bool by_stamp = seg->stateless && seg->offer.stamps;
	int proof = PROOF_NONE;
	struct flow_state *flow;

	if (is_bare_syn(seg))
		return is_left_alone(ctx, seg) ||
				       (seg->duty == DUTY_ENFORCE && bypasses_cookies(config, seg))
			       ? NEXT
			       : answer_syn(ctx, pkt, config, seg);
	if (by_stamp)
		proof = examine(config, seg, true);
	if (proof == PROOF_LIVE)
		return NEXT;
	flow = proof == PROOF_HANDSHAKE ? NULL : find_flow(&seg->key);
	if (flow && is_injected(flow, seg))
		return NEXT;
	if (flow && !starts_anew(config, flow, seg))
		return continue_flow(ctx, pkt, config, seg, flow);
	if (!flow && !by_stamp && may_complete_handshake(config, seg))
		proof = examine(config, seg, false);
	if (flow || proof == PROOF_HANDSHAKE)
		return open_flow(ctx, pkt, config, seg);
	return is_left_alone(ctx, seg) ? NEXT : judge_stranger(ctx, pkt, config, seg, proof);
}
