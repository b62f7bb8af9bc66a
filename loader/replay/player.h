/* Runs captured frames through the real programs, which it loads on a session's private maps. */
#pragma once

#include "core/clock.h"
#include "core/session.h"
#include "pcap/reader.h"

#include <replay.h>
#include <verdict.h>

/* Longer than any filter lasts, and short enough that the clock cannot overflow. */
#define PLAYER_CLOCK_MAX_NS (NS_PER_S * 3600 * 24 * 365 * 100)

struct player {
	bool inside; /* the side of the interface that it stands for; set before opening */
	struct bpf_object *object;
	struct replay *shared;
	int programs[3]; /* by enum direction: the one that only parses, XDP and tc */
	__u64 latest_ns; /* of the capture's timestamps */
};

/* The first packet comes at `start_ns` on the monotonic clock. */
int player_open(struct player *player, struct datapath *datapath, int64_t start_ns);
void player_close(struct player *player);

/* Moves the programs' clock on to a timestamp. */
void player_advance(struct player *player, __u64 time_ns);

/* Leaves the result in `shared`. UNMARKED parses the frame, and neither judges nor counts it. */
int player_run(struct player *player, const struct frame_head *frame, enum direction direction);

struct verdict_counters player_counters(const struct player *player);
