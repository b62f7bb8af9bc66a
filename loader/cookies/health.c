#include "cookies/health.h"

#include "cookies/astray.h"
#include "cookies/flows.h"
#include "cookies/host.h"
#include "cookies/uplinks.h"
#include "core/bell.h"
#include "core/clock.h"
#include "core/health.h"
#include "core/units.h"

#define FULL_PERCENT 90

struct fault_kind {
	struct warning warning;
	const char *cause;
};

static const struct fault_kind fault_kinds[] = {
	[FAULT_UNHEARD] = {
		.warning = { "server_unheard",
		  .remedy = "if the server is up and no firewall drops its clients, attach weir to the interface that its replies leave by" },
		.cause = "no reply crosses weir",
	},
	[FAULT_SYN_ACKS_LOST] = {
		.warning = { "syn_acks_lost",
		  .remedy = "try \"mode skb\", and see that replies may leave by the interface that SYNs come in by" },
		.cause = "weir's SYN-ACKs do not reach clients",
	},
};

struct fault_count {
	size_t servers;
	struct server_key latest;
	__u64 latest_ns;
};

static void count_fault(const void *key, const void *value, void *counts)
{
	const struct server_state *server = value;
	struct fault_count *count;

	if (server->fault == FAULT_NONE || server->fault >= ARRAY_SIZE(fault_kinds) ||
	    (int64_t)server->aside_ns + SERVER_RECENT_NS < monotonic_ns())
		return;
	count = (struct fault_count *)counts + server->fault;
	count->servers++;
	if (server->aside_ns > count->latest_ns) {
		count->latest = *(const struct server_key *)key;
		count->latest_ns = server->aside_ns;
	}
}

static void warn_of_fault(json_t *warnings, const struct fault_kind *kind,
			  const struct fault_count *count)
{
	struct prefix address = prefix_of_bytes(count->latest.address.bytes, count->latest.is_ipv6);
	char text[PREFIX_TEXT_MAX];

	health_warn(warnings, kind->warning,
		    "cookies stand aside for %zu server%s (%s%s port %u): %s", count->servers,
		    plural(count->servers), count->servers > 1 ? "such as " : "",
		    prefix_format(&address, text), count->latest.port, kind->cause);
}

static void check_servers(struct datapath *maps, json_t *warnings)
{
	struct fault_count counts[ARRAY_SIZE(fault_kinds)] = {};

	if (map_visit(datapath_map(maps, SERVERS_MAP), count_fault, counts))
		return;
	for (size_t fault = 0; fault < ARRAY_SIZE(counts); fault++)
		if (counts[fault].servers)
			warn_of_fault(warnings, &fault_kinds[fault], &counts[fault]);
}

static void check_table(struct datapath *maps, const struct cookie_config *config, json_t *warnings)
{
	AUTO_CLOSE int flows = optional_open(maps, &flow_table);

	if (flows_percent_full(flows, config) >= FULL_PERCENT)
		health_warn(
			warnings,
			(struct warning){
				"flows_full",
				.remedy = "raise \"protect flows\", which cuts no connection" },
			"the table of %u flows is full, so the connections idle longest are lost and reset",
			map_info(flows).max_entries);
}

/* The daemon follows a change at once. */
static void check_links(struct datapath *maps, json_t *warnings)
{
	AUTO_UNMAP_HOST struct cookie_host *host = host_map(maps);
	struct link_facts found;

	if (host && !daemon_is_running() && !links_study_attached(maps, &found) &&
	    found.any_outside && memcmp(&found, &host->found, sizeof(found)) != 0)
		health_warn(
			warnings,
			(struct warning){
				"host_changed",
				.remedy =
					"run \"weir restore\", or let \"weir run\" follow such changes" },
			"an MTU, a MAC address, a bridge, a VLAN or forwarding has changed since cookies were set up");
}

static void check_leaving(struct datapath *maps, json_t *warnings)
{
	AUTO_UNMAP_HOST struct cookie_host *host = host_map(maps);
	char name[IF_NAMESIZE];

	if (host && (int64_t)host->leaving_until_ns > monotonic_ns() &&
	    if_indextoname(host->leaving_ifindex, name) && interface_index(maps, name))
		health_warn(warnings,
			    (struct warning){ "detaching", name, "interrupt that command to stay" },
			    "a detach is draining it, so new connections get no cookies");
}

static bool needs_replies(const struct cookie_config *config)
{
	for (__u32 i = 0; i < config->range_count; i++)
		if (!config->ranges[i].stateless)
			return true;
	return false;
}

void cookies_check(struct datapath *maps, json_t *warnings)
{
	AUTO_FREE struct cookie_config *config = zeroed(1, sizeof(*config));

	if (config_read(maps, config) <= 0 || !config->range_count)
		return;
	check_servers(maps, warnings);
	check_table(maps, config, warnings);
	if (!maps->pin_dir) /* private maps serve no interface */
		return;
	astray_check(maps, warnings);
	if (needs_replies(config))
		uplinks_check(maps, warnings);
	check_links(maps, warnings);
	check_leaving(maps, warnings);
	offloads_check(maps, warnings);
}
