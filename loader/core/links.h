/* This network namespace's devices, and how they are stacked. */
#pragma once

#include <linux/types.h>
#include <net/if.h>
#include <stdbool.h>

#include "core/memory.h"

struct link {
	char name[IF_NAMESIZE];
	int ifindex;
	unsigned int mtu;
	unsigned int type; /* ARPHRD_* */
	char kind[16];	   /* such as "bridge"; empty for a NIC */
	__u64 mac;	   /* its six bytes, as they lie at the start of a word */
	int master;	   /* the device that it is a port of, or 0 */
	int lower;	   /* the device that a VLAN or a macvlan runs on, or 0 */
	bool is_up;
	bool is_running; /* up, with a carrier */
	bool is_promiscuous;
	int carrier; /* its master, or else the one that it runs on, or 0 */
};

typedef VECTOR(struct link) link_vector;

/* Sorted by name. */
int list_links(link_vector *links);
/* Each gives NULL if the list has none. */
const struct link *link_named(const link_vector *links, const char *name);
const struct link *link_at(const link_vector *links, int ifindex);

/* Appends those that run on a link, however far above: its bond or bridge, its VLANs, and so on. */
void links_above(const link_vector *links, int ifindex, link_vector *above);
/* Whether what is sent on `upper` can leave by `lower`, which may be the same link. */
bool link_runs_on(const link_vector *links, int upper, int lower);

typedef VECTOR(__u64) mac_vector;

/* Appends the further addresses that a link receives for, such as those of its macvlans. */
int list_secondary_macs(int ifindex, mac_vector *macs);

/* By its name, or failing that by an alternative name or in another letter case. */
int link_find(const char *name, struct link *link);

/* Whether this host routes packets of either family. */
bool host_forwards(void);
/* IPv4 can also be routed from one link alone. */
bool link_forwards(const struct link *link);
