/* The loader's side of the flow table, and of the config that packets see. */
#pragma once

#include "core/optional.h"

#include <cookies.h>

#define COOKIES_MAP "weir_cookies"
#define SERVERS_MAP "weir_servers"
#define LIVENESS_MAP "weir_liveness"

/* What a server has not shown again for so long is no longer warned of. */
#define SERVER_RECENT_NS (600 * NS_PER_S)

extern const struct optional_map flow_table;

/* Copies the config that packets see. 1 if cookies are on, 0 if not, or -1. */
int config_read(struct datapath *datapath, struct cookie_config *config);
/* NULL turns them off. */
int config_publish(struct datapath *datapath, const struct cookie_config *config);
/* Follows a step of the wall clock, such as the first one of NTP after boot. It needs no lock. */
void config_set_clock(struct datapath *datapath);
/* The range that decides for a flow, or NULL. */
const struct protected_range *config_range_for(const struct cookie_config *config,
					       const struct flow_key *key);

/* The rest of the config, to be changed in place. NULL on failure. */
struct cookie_host *host_map(struct datapath *datapath);
void host_unmap(struct cookie_host **host);
#define AUTO_UNMAP_HOST CLEANUP(host_unmap)

typedef void flow_visitor(const struct flow_key *key, const struct flow_state *flow, void *data);

int flows_visit_open(int flows, const struct cookie_config *config, flow_visitor *visit,
		     void *data);

struct census {
	size_t open;
	size_t spliced;	 /* of those */
	size_t draining; /* of those: on ports that the config does not protect */
};

int flows_count(int flows, const struct cookie_config *config, struct census *census);

/* The share of the table that open flows take, from a sample of a fixed size. */
unsigned int flows_percent_full(int flows, const struct cookie_config *config);

/* Puts a new table in force, and moves the flows of the one before into it. */
int flows_replace(struct datapath *datapath, int flows);
/* Finishes that, if a command was killed during it. */
int flows_finish_moving(struct datapath *datapath);

/* Plain flows that the config does not protect have not been followed, so their numbers are old. */
int flows_forget_unprotected(int flows, const struct cookie_config *config);

/* Enters the connections of this host and of its conntrack, which have no cookies to show. */
int flows_add_local(int flows, const struct cookie_config *config);
/* Whether a socket or conntrack shows that the server has sent its SYN-ACK, and waits. */
bool flow_is_answered_locally(const struct flow_key *flow);
