/* The cookie stage (CAT, section 3). It runs on outside interfaces: XDP sees clients, and tc
 * servers. */
#pragma once

#include "../chain.h"
#include "checksum.h"
#include "icmp.h"
#include "inbound.h"
#include "outbound.h"
#include "oversize.h"

#define RANGES_TRIED_INLINE 4
#define RANGES_PER_ROUND 8

/* NULL where cookies have nothing to do. */
static __always_inline const struct cookie_config *local_cookie_config(void)
{
	const struct cookie_config *config = settings.inside ? NULL : cookie_config();

	return config && !is_covered() ? config : NULL;
}

static __always_inline bool cookies_are_on(void)
{
	return local_cookie_config();
}

static __always_inline bool try_range(const struct protected_range *range, struct segment *seg)
{
	bool covers = range_covers(range, &seg->key);

	seg->stateless = covers && range->stateless;
	seg->is_named = range->needs;
	return covers;
}

struct range_search {
	const struct cookie_config *config;
	struct segment *seg;
	bool found;
};

/* A few in each round, since a round is a call, and the verifier walks a plain loop to its end. */
static long try_more_ranges(__u32 round, struct range_search *search)
{
	__u32 first = RANGES_TRIED_INLINE + round * RANGES_PER_ROUND;

	for (__u32 i = 0; i < RANGES_PER_ROUND; i++) {
		if (first + i >= search->config->range_count)
			return LOOP_STOP;
		search->found = try_range(
			&search->config->ranges[(first + i) % PROTECTED_RANGES_MAX], search->seg);
		if (search->found)
			return LOOP_STOP;
	}
	return LOOP_ON;
}

VERIFIED_ONCE int try_later_ranges(const struct cookie_config *config, struct segment *seg)
{
	struct range_search search = { config, seg };

	if (config && seg)
		bpf_loop(PROTECTED_RANGES_MAX / RANGES_PER_ROUND, try_more_ranges, &search, 0);
	return search.found;
}

static __always_inline bool find_range(const struct cookie_config *config, struct segment *seg)
{
	for (__u32 i = 0; i < RANGES_TRIED_INLINE && i < config->range_count; i++)
		if (try_range(&config->ranges[i], seg))
			return true;
	return config->range_count > RANGES_TRIED_INLINE && try_later_ranges(config, seg);
}

/* False if the packet is none of this stage's business. */
static __always_inline bool take_up(struct hook hook, const struct packet *pkt,
				    const struct cookie_config *config, struct segment *seg,
				    bool exempt)
{
	enum standing standing = CHAIN_IS_OFF;
	__u64 wall_ns, epoch;

	seg->key = flow_key_of(pkt, hook.is_xdp);
	seg->stateless = false;
	seg->is_protected = find_range(config, seg);
	if (!seg->is_protected && !config->draining)
		return false;
	if (seg->is_protected)
		standing = standing_of(&seg->key.server, seg->key.is_ipv6, hook_interface(hook));
	if (standing == NOT_CHAINED ? !seg->is_named : standing == OFF_BOUNDARY)
		seg->is_protected = false;
	if (exempt || !seg->is_protected)
		seg->duty = DUTY_TRANSLATE;
	else
		seg->duty = settings.replaying || is_monitoring() ? DUTY_SHADOW : DUTY_ENFORCE;
	seg->now_ns = now_ns();
	wall_ns = seg->now_ns + config->wall_offset_ns;
	epoch = wall_ns / config->epoch_ns;
	barrier_var(epoch); /* or clang divides again for the remainder */
	seg->epoch = epoch;
	seg->into_epoch_ns = wall_ns - epoch * config->epoch_ns;
	return true;
}

VERIFIED_ONCE int guard_inbound(struct xdp_md *ctx, struct packet *pkt, bool exempt)
{
	const struct cookie_config *config = cookie_config();
	struct segment *seg = element(&weir_tcp_tmp, 0);
	enum verdict verdict;

	if (!pkt || !config || !seg || !take_up(xdp_hook(ctx), pkt, config, seg, exempt))
		return NEXT;
	if (!read_segment(xdp_hook(ctx), pkt, seg))
		return is_left_alone(ctx, seg) ? NEXT : DROP_BAD_FRAGMENT;
	verdict = from_client(ctx, pkt, config, seg);
	if (verdict == DROP_LOST_FLOW) /* here, since no deeper call has the stack for it */
		return reset_client(ctx, pkt, config, seg);
	return seg->duty == DUTY_TRANSLATE ? NEXT : verdict;
}

VERIFIED_ONCE int guard_outbound(struct __sk_buff *skb, struct packet *pkt)
{
	const struct cookie_config *config = cookie_config();
	struct segment *seg = element(&weir_tcp_tmp, 0);

	if (pkt && config && seg && take_up(skb_hook(skb), pkt, config, seg, false) &&
	    read_segment(skb_hook(skb), pkt, seg))
		from_server(skb, pkt, config, seg);
	return NEXT;
}

/* Gives the SYN of call_server() the options that the client once sent. True if it has. */
VERIFIED_ONCE int complete_syn(struct __sk_buff *skb, const struct packet *pkt)
{
	struct segment *seg = element(&weir_tcp_tmp, 0);
	const struct flow_state *flow;

	if (!pkt || !seg)
		return 0;
	seg->key = flow_key_of(pkt, true);
	flow = find_flow(&seg->key);
	if (!flow || flow->phase != FLOW_CALLING || !read_segment(skb_hook(skb), pkt, seg) ||
	    seg->seq != flow->client_isn)
		return 0;
	set_offer(seg, flow->client, seg->tsval, 0);
	rebuild_skb(skb, pkt, seg);
	return true;
}

/* An exempt packet is never dropped, but its flow may have been spliced before it was exempt. */
static __always_inline enum verdict check_cookies(struct hook hook, struct packet *pkt, bool exempt)
{
	const struct cookie_config *config = local_cookie_config();

	if (!config)
		return NEXT;
	if (pkt->traits & HAS_TCP_FLAGS) {
		if (!has_port(config, hook.is_xdp ? pkt->dport : pkt->sport))
			return NEXT;
		return hook.is_xdp ? guard_inbound(hook.ctx, pkt, exempt)
				   : guard_outbound(hook.ctx, pkt);
	}
	if (hook.is_xdp && is_icmp(pkt))
		translate_icmp(hook.ctx, pkt);
	return NEXT;
}
