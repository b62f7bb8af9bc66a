#include "cookies/astray.h"

#include <net/if_arp.h>

#include "cookies/flows.h"
#include "cookies/uplinks.h"
#include "core/clock.h"
#include "core/health.h"
#include "core/units.h"

#define STALL_LEAST_NS (NS_PER_S / 2) /* a shorter one may be a slow server's */

struct finding {
	struct server_key key;
	struct server_state server;
	bool is_proven; /* a cookie without timestamps can be guessed, in hours of flooding */
	const struct link *way; /* that the replies leave by; NULL if they cross weir */
};

struct survey {
	VECTOR(struct finding) findings;
	struct uplinks uplinks;
	int flows;
};

static void survey_free(struct survey *survey)
{
	free(survey->findings.items);
	uplinks_free(&survey->uplinks);
	close_pointed(&survey->flows);
}

static int64_t stall_age_ns(const struct server_state *server)
{
	return monotonic_ns() - (int64_t)server->stalled_ns;
}

static bool find_stalled_flow(const struct survey *survey, const struct server_state *server,
			      struct flow_state *flow)
{
	int64_t age_ns = stall_age_ns(server);

	return server->stalled_ns && age_ns >= STALL_LEAST_NS && age_ns < SERVER_RECENT_NS &&
	       !bpf_map_lookup_elem(survey->flows, &server->stalled, flow) &&
	       flow->phase == FLOW_CALLING && !flow->server_closed;
}

/* A server that was never heard is the kernel's to stand aside for. */
static void collect_suspect(const void *key, const void *value, void *data)
{
	const struct server_key *name = key;
	const struct server_state *server = value;
	struct survey *survey = data;
	struct flow_state flow;

	if (server->fault == FAULT_ASTRAY)
		*vector_push(&survey->findings) = (struct finding){ *name, *server, true };
	else if (server->fault != FAULT_SYN_ACKS_LOST && server->was_heard &&
		 find_stalled_flow(survey, server, &flow))
		*vector_push(&survey->findings) =
			(struct finding){ *name, *server, flow.client.stamps };
}

/* What the route alone cannot confirm, or attaching cannot mend, is tried afresh after a while. */
static const struct link *way_of(const struct uplinks *uplinks, const struct server_state *server)
{
	const struct link *way = uplinks_routed_way(uplinks, &server->stalled);

	if (way && way->type == ARPHRD_ETHER)
		return way;
	if (stall_age_ns(server) >= SERVER_RECENT_NS)
		return NULL;
	if (way)
		return way;
	way = uplinks_likely_way(uplinks);
	return way && (server->fault == FAULT_ASTRAY || flow_is_answered_locally(&server->stalled))
		       ? way
		       : NULL;
}

static void survey_servers(struct datapath *maps, struct survey *survey)
{
	*survey = (struct survey){ .flows = optional_open(maps, &flow_table) };
	map_visit(datapath_map(maps, SERVERS_MAP), collect_suspect, survey);
	if (survey->findings.count && uplinks_load(maps, &survey->uplinks))
		survey->findings.count = 0;
	for_each(finding, &survey->findings)
		finding->way = way_of(&survey->uplinks, &finding->server);
}

/* Until cookies have stood aside for some server, no SYN is looked up among them. */
static void note_aside(struct datapath *maps)
{
	struct cookie_liveness liveness;

	if (bpf_map_lookup_elem(datapath_map(maps, LIVENESS_MAP), &(__u32){ 0 }, &liveness))
		return;
	liveness.aside_ns = monotonic_ns();
	datapath_write(maps, LIVENESS_MAP, &liveness);
}

void astray_follow(struct datapath *maps)
{
	CLEANUP(survey_free) struct survey survey;

	survey_servers(maps, &survey);
	for_each(finding, &survey.findings) {
		bool is_astray = finding->way;

		if (is_astray == (finding->server.fault == FAULT_ASTRAY) || !finding->is_proven)
			continue;
		finding->server.fault = is_astray ? FAULT_ASTRAY : FAULT_NONE;
		finding->server.calls = 0;
		bpf_map_update_elem(datapath_map(maps, SERVERS_MAP), &finding->key,
				    &finding->server, BPF_EXIST);
		note_aside(maps);
	}
}

static void warn_of(const struct finding *finding, size_t servers, json_t *warnings)
{
	const struct flow_key *flow = &finding->server.stalled;
	struct prefix server = prefix_of_bytes(&flow->server, flow->is_ipv6);
	struct prefix client = prefix_of_bytes(&flow->client, flow->is_ipv6);
	char server_text[PREFIX_TEXT_MAX], client_text[PREFIX_TEXT_MAX];
	AUTO_FREE char *remedy = formatted(
		"%s, or route replies by the interface that their clients come in by",
		finding->way->type == ARPHRD_ETHER ? "attach weir there too"
						   : "exempt those clients with a \"pass\" filter");

	health_warn(warnings, (struct warning){ "replies_astray", .remedy = remedy },
		    "%s %zu server%s, since some replies leave by %s (%s port %u to %s)",
		    finding->server.fault == FAULT_ASTRAY ? "cookies stand aside for"
							  : "clients hang at",
		    servers, plural(servers), finding->way->name,
		    prefix_format(&server, server_text), flow->server_port,
		    prefix_format(&client, client_text));
}

void astray_check(struct datapath *maps, json_t *warnings)
{
	CLEANUP(survey_free) struct survey survey;
	const struct finding *example = NULL;
	size_t servers = 0;

	survey_servers(maps, &survey);
	for_each(finding, &survey.findings) {
		if (finding->way) {
			example = finding;
			servers++;
		} else if (finding->server.fault == FAULT_ASTRAY) {
			health_need_daemon(warnings, "protect"); /* which brings cookies back */
		}
	}
	if (example)
		warn_of(example, servers, warnings);
}
