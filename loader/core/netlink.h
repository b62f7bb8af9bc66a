/* What weir asks the kernel about the network. */
#pragma once

#include <linux/types.h>

#include "core/prefix.h"

struct host_address {
	struct prefix address;
	struct prefix subnet;
	int ifindex;
	bool is_link_local;
};

typedef VECTOR(struct host_address) host_address_vector;

int list_addresses(host_address_vector *addresses);

struct qdisc {
	int ifindex;
	__u32 handle; /* 0 for one that the kernel chose */
	__u32 parent;
	char kind[16];
};

typedef VECTOR(struct qdisc) qdisc_vector;

int list_qdiscs(qdisc_vector *qdiscs);

struct nlmsghdr;

/* For one request. */
struct netlink_room {
	_Alignas(8) char bytes[512];
};

/* Sends a routing request and waits for its acknowledgement. Returns 0 or an errno. */
int netlink_request(struct nlmsghdr *request);

struct netlink_answer {
	int errnum;
	char complaint[160];
};

/*
 * Sends requests that lie end to end in one system call, so that no kill comes between them. The
 * kernel tries each, whatever became of those before.
 */
void netlink_requests(struct nlmsghdr *first, size_t count, struct netlink_answer *answers);

/* Calls `each` on every message of a routing dump. `what` names them in an error. */
int netlink_dump(const char *what, __u16 type, const void *header, size_t header_size,
		 int (*each)(const struct nlmsghdr *message, void *data), void *data);

/* Whether the link has the old ingress qdisc, which takes the place of clsact: 1, 0 or -1. */
int link_has_ingress_qdisc(int ifindex);

struct next_hop {
	struct prefix gateway; /* of length 0 if there is none */
	int ifindex;
	bool is_default; /* or as wide, as the two halves that a VPN adds are */
	bool is_in_main; /* and not in a table that only a rule leads to */
};

typedef VECTOR(struct next_hop) next_hop_vector;

/* Of the routes in every table, until there are `most`. */
int list_next_hops(next_hop_vector *hops, size_t most);
/* Appends the gateway of every route. */
int list_gateways(prefix_vector *gateways);

/*
 * The index of the interface that a packet from one address to the other leaves by, or 0.
 * `arrival` is the one that it came in by, or 0 for this host's own.
 */
int route_interface(const struct prefix *src, const struct prefix *dst, int arrival);

struct inet_diag_msg;
typedef void socket_visitor(const struct inet_diag_msg *socket, void *data);

/* Visits the TCP sockets whose state has its bit in `states`. */
int list_tcp_sockets(__u32 states, socket_visitor *visit, void *data);

/* A socket that is readable when a link, an address or a tc filter has changed, until it is
 * drained; or -1. */
int links_watch(void);
void links_drain(int watch);

/* Tells this network namespace from every other since boot. */
__u64 netns_cookie(void);
