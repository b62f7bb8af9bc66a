/*
 * The heaviest of any number of flows, in fixed memory (Misra and Gries). When the table fills, the
 * lighter half goes. A flow's traffic is what it has sent since it last came in, so never too much.
 */
#pragma once

#include "core/command.h"

#include <packet.h>
#include <verdict.h>

/* What `traits` does not name is zero. */
struct flow {
	struct address src;
	struct address dst;
	__u16 sport;
	__u16 dport;
	__u16 traits;
	__u16 proto;
} __attribute__((aligned(8)));

struct heavy_flow {
	struct flow flow;
	struct traffic traffic;
	__u64 dropped;
	__u64 weight; /* its packets, less those of the flows that went; 0 in a free slot */
};

struct heavy {
	struct heavy_flow *slots;
	size_t count;
	__u64 seed;
	bool approximate; /* some flows have gone */
};

struct flow flow_of(const struct packet *packet);
/* A flow that is only an address of this packet's. */
struct flow source_of(const struct packet *packet, const struct address *address);
/* Its `src`, and its `dst`, `proto`, `sport` and `dport` if it has them. */
json_t *flow_json(const struct flow *flow);
/* The same as a match that `filter add` takes. */
void flow_print(const json_t *json, FILE *out);

/* A zeroed table is empty. */
void heavy_add(struct heavy *heavy, struct flow flow, struct traffic traffic, bool dropped);
/* Puts the `count` flows at the start of `slots`, the heaviest first. No more may be added. */
void heavy_sort(struct heavy *heavy);
void heavy_free(struct heavy *heavy);
