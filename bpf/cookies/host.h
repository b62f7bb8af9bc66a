/* What the loader has found out about this host's links, and so where cookies keep out. */
#pragma once

#include "segment.h"

/* Within a frame's first word. */
#define MAC_BYTES bpf_cpu_to_be64(~0ULL << 16)
#define MAC_GROUP_BIT bpf_cpu_to_be64(1ULL << 56)

/* Whether an outside interface below this one does the work, as a port does for its bridge. */
static __always_inline bool is_covered(void)
{
	const struct cookie_host *host = element(&weir_own_host, 0);

	return host && settings.ifindex &&
	       host->found.covered[settings.ifindex % COVERED_SLOTS] == settings.ifindex;
}

/* A promiscuous NIC also gets its neighbours' frames, and only a bridge may answer for those. */
static __always_inline bool is_for_this_host(struct xdp_md *ctx, const struct link_facts *links)
{
	__u32 bit = xdp_arrival(ctx) % BRIDGED_BITS;
	__u64 dst;

	if (!hook_read(xdp_hook(ctx), 0, &dst))
		return true;
	dst &= MAC_BYTES;
	if (dst == links->macs[0] || dst & MAC_GROUP_BIT || !links->mac_count ||
	    links->bridged[bit / 64] >> bit % 64 & 1)
		return true;
	for (__u32 i = 1; i < OWN_MACS_MAX && i < links->mac_count; i++)
		if (links->macs[i] == dst)
			return true;
	return false;
}

static __always_inline bool is_leaving(struct xdp_md *ctx, const struct cookie_host *host,
				       const struct segment *seg)
{
	return seg->now_ns < host->leaving_until_ns && host->leaving_ifindex == xdp_arrival(ctx);
}

/* For a segment of no known flow, so that those of established connections pay for none of it. */
static __always_inline bool is_left_alone(struct xdp_md *ctx, const struct segment *seg)
{
	const struct cookie_host *host = element(&weir_own_host, 0);

	return seg->duty == DUTY_TRANSLATE ||
	       (host && (!is_for_this_host(ctx, &host->found) || is_leaving(ctx, host, seg)));
}
