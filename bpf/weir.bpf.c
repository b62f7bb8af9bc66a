/* The entry points: XDP for what an interface receives, tc for what it sends. */
#include "auto.h"
#include "capability/receiver.h"
#include "capability/router.h"
#include "capability/sender.h"
#include "cookies/cookies.h"
#include "filter/filter.h"
#include "handover.h"
#include "ifp.h"
#include "link.h"
#include "maps.h"
#include "parse.h"
#include "symmetry/symmetry.h"
#include "tap.h"
#include "truesource.h"
#include "tunnel/tunnel.h"
#include "validate.h"

/*
 * The stages, in order. The first that has an opinion decides. A packet that goes on, a drop in
 * monitor mode too, may still need translating by cookies, and may be a reply.
 */
static __always_inline enum verdict judge(struct hook hook, struct packet *pkt)
{
	enum verdict verdict, later;

	if (!is_outbound(hook))
		settle_mark(hook, pkt);
	note_solicitation(hook, pkt);
	verdict = filter_packet(pkt);
	if (has_stage(STAGE_AUTO) && verdict == PASS)
		pkt->traits |= IS_EXEMPT;
	if (verdict == NEXT)
		verdict = validate_source(hook, pkt);
	if (verdict == NEXT)
		verdict = patrol(hook, pkt);
	if (verdict == NEXT)
		verdict = guard_tunnels(hook, pkt);
	if (verdict == NEXT)
		verdict = limit_asymmetry(hook, pkt);
	if (is_stopped(verdict))
		return verdict;
	if (is_outbound(hook))
		settle_mark(hook, pkt);
	later = check_cookies(hook, pkt, verdict != NEXT);
	if (!is_stopped(later) && !pkt->turned_around)
		hear_reply(hook, pkt);
	if (verdict != NEXT)
		return verdict;
	return later == NEXT ? PASS : later;
}

/* No filter touches neighbour discovery, but it must not be a way to flood or to forge. */
static __always_inline enum verdict judge_discovery(struct hook hook, struct packet *pkt)
{
	enum verdict verdict = validate_source(hook, pkt);

	if (verdict == NEXT && symmetry_is_on())
		verdict = limit_discovery(pkt);
	pkt->is_vouched = false;
	settle_mark(hook, pkt);
	return verdict == NEXT ? PASS : verdict;
}

/* Takes what the parser has said. */
static __always_inline enum verdict decide(struct hook hook, struct packet *pkt,
					   enum verdict parsed)
{
	if (parsed == NEXT)
		return judge(hook, pkt);
	if (parsed == PASS && is_outbound(hook) && is_routable_discovery(pkt))
		return judge_discovery(hook, pkt);
	return parsed;
}

/* Every packet ends here. Counts the verdict, and says whether the packet goes on. */
static __always_inline bool conclude(const struct packet *pkt, __u64 verdict)
{
	struct verdict_counters *counters = element(&weir_counters, 0);

	if (settings.replaying) {
		replay.packet = *pkt;
		replay.verdict = verdict;
	}
	barrier_var(verdict); /* the verifier must see this very register bounded */
	if (!counters || verdict >= VERDICT_COUNT)
		return true;
	count_packet(counter_of(counters, verdict), pkt);
	if (!is_drop(verdict))
		return true;
	if (!is_monitoring())
		return false;
	count_packet(&counters->monitored, pkt);
	return true;
}

/* Cookies and the limiter have work to do on the way out, which a redirect would skip. */
static __always_inline bool may_redirect(void)
{
	return has_stage(STAGE_TUNNELS) && !settings.replaying && element(&weir_port_slot, 0) &&
	       !cookie_config() && !symmetry_is_on();
}

SEC("xdp.frags")
int weir_xdp(struct xdp_md *ctx)
{
	struct packet *pkt = element(&weir_packet_tmp, 0);
	enum verdict verdict;

	if (!pkt || xdp_rests)
		return XDP_PASS;
	verdict = parse_xdp(ctx, pkt);
	if (verdict == NEXT && is_for_decapsulator(pkt))
		verdict = look_inside(ctx, pkt);
	verdict = decide(xdp_hook(ctx), pkt, verdict);
	if (is_tapped(verdict))
		tap_xdp(ctx, pkt, verdict);
	sample_inbound(ctx, pkt, verdict);
	if (!conclude(pkt, verdict)) {
		if (verdict == DROP_FILTER && pkt->traits & HAS_SHIM && host_config())
			note_offence(ctx, pkt);
		return pkt->turned_around ? XDP_TX : XDP_DROP;
	}
	if (pkt->turned_around)
		return XDP_TX;
	check_capability(xdp_hook(ctx), pkt);
	return verdict == PASS && may_redirect() ? redirect(ctx, pkt) : XDP_PASS;
}

/* The device map runs it on what weir_xdp() has redirected. */
SEC("xdp.frags/devmap")
int weir_resize(struct xdp_md *ctx)
{
	struct packet *pkt = element(&weir_packet_tmp, 0);

	return pkt && resize(ctx, pkt) ? XDP_PASS : XDP_DROP;
}

/* Whether a packet that was judged on its way in needs anything of this interface. */
static __always_inline bool has_parting_work(struct __sk_buff *skb)
{
	return link_of(skb) || encapsulates() || reads_shims() || auto_config() ||
	       (settings.inside ? symmetry_is_on() : cookies_are_on());
}

/*
 * A packet is judged and counted once: here, unless that was done on its way in, or it is one that
 * this program has made. TC_ACT_UNSPEC, unlike TC_ACT_OK, lets the filters after this one run.
 */
SEC("tc")
int weir_tc(struct __sk_buff *skb)
{
	__u32 arrived_on = skb->ingress_ifindex;
	struct packet *pkt = element(&weir_packet_tmp, 0);
	enum tag tag = tag_of(skb, tunnel_ends());
	bool is_made = (tag != TAG_NONE && tag != TAG_UNWRAPPED) || has_taken_detour(skb);
	bool is_new =
		!is_made && !(arrived_on && bpf_map_lookup_elem(&weir_interfaces, &arrived_on));
	enum verdict parsed, verdict;
	enum plan plan = PLAN_NATIVE;
	__u32 link;

	if (!pkt || has_handed_over(TC_EGRESS) || !(is_new || has_parting_work(skb)))
		return TC_ACT_UNSPEC;
	parsed = parse_skb(skb, pkt);
	if (parsed == NEXT && tag != TAG_WRAPPED && encapsulates())
		plan = plan_wrapping(skb, pkt);
	if (has_stage(STAGE_TUNNELS)) {
		plan = unknown(plan);
		tag = unknown(tag);
	}
	if (is_new) {
		verdict = decide(skb_hook(skb), pkt, parsed);
		if (is_tapped(verdict))
			tap_skb(skb, pkt, verdict);
		if (!conclude(pkt, verdict))
			return TC_ACT_SHOT;
		check_capability(skb_hook(skb), pkt);
	} else if (!is_made && parsed == NEXT) {
		check_cookies(skb_hook(skb), pkt, false);
		hear_reply(skb_hook(skb), pkt);
	}
	if (parsed == NEXT && tag != TAG_WRAPPED)
		note_spoken(skb, pkt);
	if (pkt->traits & HAS_TOKEN && config_as(CAPABILITY_ROUTER))
		strip_void_token(skb, pkt);
	link = link_of(skb);
	if (link)
		choose_class(skb, pkt, parsed, tag == TAG_UNWRAPPED, link);
	if (host_config() && !is_made && parsed == NEXT && plan == PLAN_NATIVE)
		return divert(skb, pkt);
	return plan == PLAN_NATIVE ? TC_ACT_UNSPEC : carry_out(skb, pkt, plan);
}

/* At the far end of a capability host's detour. Only what has been sent there may leave it. */
SEC("tc")
int weir_detour(struct __sk_buff *skb)
{
	struct packet *pkt = element(&weir_packet_tmp, 0);

	return pkt && has_taken_detour(skb) ? send_with_shim(skb, pkt) : TC_ACT_SHOT;
}

/* What XDP has passed comes here as an sk_buff, which can be resized. Nothing is judged here. */
SEC("tc")
int weir_tc_in(struct __sk_buff *skb)
{
	const struct tunnel_ends *ends = tunnel_ends();
	const struct capability_config *router = config_as(CAPABILITY_ROUTER);
	struct packet *pkt = ends || router || cookies_are_on() || host_config()
				     ? element(&weir_packet_tmp, 0)
				     : NULL;
	bool has_cookies;

	if (has_handed_over(TC_INGRESS))
		return TC_ACT_UNSPEC;
	if (tag_of(skb, ends) != TAG_NONE)
		set_tag(skb, TAG_NONE);
	if (!pkt || parse_skb(skb, pkt) != NEXT)
		return TC_ACT_UNSPEC;
	/* The tag outlasts a kernel's tunnel, and XDP has checked no shim within one. */
	if (router && pkt->traits & HAS_SHIM)
		set_tc_index(skb, router->tag);
	if (is_for_decapsulator(pkt) &&
	    (!unwrap(skb, pkt) || read_skb_thoroughly(skb, pkt) != NEXT))
		return TC_ACT_UNSPEC;
	if (host_config() && receive(skb, pkt) != TC_ACT_UNSPEC)
		return TC_ACT_SHOT; /* tcx would take TC_ACT_STOLEN for TC_ACT_UNSPEC */
	has_cookies = pkt->traits & HAS_TCP_FLAGS && cookies_are_on();
	if (has_cookies && (pkt->tcp_flags & (TCP_SYN | TCP_ACK)) == TCP_SYN &&
	    complete_syn(skb, pkt))
		read_skb_thoroughly(skb, pkt);
	if (has_cookies)
		repair_checksum(skb, pkt);
	mind_mtu(skb, pkt, ends);
	return has_cookies ? bounce_oversize(skb, pkt) : TC_ACT_UNSPEC;
}

/* Only parses, so that `weir replay` can tell a packet's direction. It is never attached. */
SEC("xdp.frags")
int weir_describe(struct xdp_md *ctx)
{
	const struct customer_table *table = customer_table();
	struct packet *pkt = &replay.packet;

	read_xdp_thoroughly(ctx, pkt, 0, 0);
	replay.has_customers = table;
	replay.from_customer = table && customer_of(table, pkt, &pkt->src);
	replay.to_customer = table && (customer_of(table, pkt, &pkt->dst) ||
				       is_multicast(pkt, &pkt->dst) || stays_on_link(pkt));
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "GPL";
