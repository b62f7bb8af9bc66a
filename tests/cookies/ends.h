/* A client and a server on either side of weir, packet by packet. The lab has real TCP stacks. */
#pragma once

#include <linux/pkt_cls.h>

#include "cookies/flows.h"
#include "support/rig.h"
#include "support/segment.h"

#define KEY "000102030405060708090a0b0c0d0e0f\n"
#define OTHER_KEY "ffeeddccbbaa99887766554433221100\n"
#define EPOCH_S 30
#define CLIENT_ISN 0xfffffff0U
#define SERVER_ISN 5000U
#define SERVER_TSVAL 0xffffff00U

extern const struct segment linux_syn, windows_syn;
extern struct frame_spec inbound, outbound;
extern int64_t wall_s;

void use_ends(const char *client, const char *server);

/* Sets the cookies' clock. It runs on from there, so each test starts early in an epoch. */
void wait_s(int64_t seconds);

/* Commits a statement, and keeps that clock. */
#define run(...) (rig_do(__VA_ARGS__), wait_s(0))

/* Each gives the segment that comes out of weir. */
struct segment greet(struct segment syn);
struct segment from_client(struct segment segment);
struct segment from_server(struct segment segment);
struct segment server_says(uint32_t tsval);

/* How many of so many copies reach the server. */
int admitted(struct segment segment, int count);

struct segment ack_of(struct segment segment);

/* Returns the client's ACK of the packet that opens its window. */
struct segment splice_flow(struct segment syn);
