#include "cookies/astray.h"

#include "cookies/flows.h"
#include "core/clock.h"
#include "core/health.h"
#include "core/netlink.h"
#include "core/records.h"

#define LOOPBACK_IFINDEX 1
#define STALL_LEAST_NS (NS_PER_S / 2) /* a shorter one may be a slow server's */

struct finding {
	struct server_key key;
	struct server_state server;
	bool is_proven; /* a cookie without timestamps can be guessed, in hours of flooding */
	const struct link *way; /* that the replies leave by; NULL if they cross weir */
};

struct survey {
	VECTOR(struct finding) findings;
	link_vector links;
	record_vector records;
	int flows;
};

static void survey_free(struct survey *survey)
{
	free(survey->findings.items);
	free(survey->links.items);
	free(survey->records.items);
	close_pointed(&survey->flows);
}

static bool find_stalled_flow(const struct survey *survey, const struct server_state *server,
			      struct flow_state *flow)
{
	int64_t age_ns = monotonic_ns() - (int64_t)server->stalled_ns;

	return server->stalled_ns && age_ns >= STALL_LEAST_NS && age_ns < SERVER_RECENT_NS &&
	       !bpf_map_lookup_elem(survey->flows, &server->stalled, flow) &&
	       flow->phase == FLOW_CALLING && !flow->server_closed;
}

/* A server that is not heard at all is the kernel's to stand aside for. */
static void collect_suspect(const void *key, const void *value, void *data)
{
	const struct server_key *name = key;
	const struct server_state *server = value;
	struct survey *survey = data;
	struct flow_state flow;

	if (server->fault == FAULT_ASTRAY)
		*vector_push(&survey->findings) = (struct finding){ *name, *server, true };
	else if (server->fault == FAULT_NONE && server->was_heard &&
		 find_stalled_flow(survey, server, &flow))
		*vector_push(&survey->findings) =
			(struct finding){ *name, *server, flow.client.stamps };
}

static bool is_outside(const struct survey *survey, int ifindex)
{
	for_each(record, &survey->records)
		if (record->state.side == SIDE_OUTSIDE &&
		    link_runs_on(&survey->links, ifindex, record->ifindex))
			return true;
	return false;
}

/* The link that is not weir's and takes the flow's replies, or NULL. */
static const struct link *other_way_of(const struct survey *survey, const struct flow_key *flow)
{
	struct prefix server = prefix_of_bytes(&flow->server, flow->is_ipv6);
	struct prefix client = prefix_of_bytes(&flow->client, flow->is_ipv6);
	struct prefix any = prefix_of_bytes(&(struct address){}, flow->is_ipv6);
	int behind = route_interface(&any, &server, 0), way;

	/* A bridge's routes say nothing of the servers behind it. */
	if (!behind || is_outside(survey, behind))
		return NULL;
	way = route_interface(&server, &client, behind == LOOPBACK_IFINDEX ? 0 : behind);
	return way == behind || is_outside(survey, way) ? NULL : link_at(&survey->links, way);
}

static void survey_servers(struct datapath *maps, struct survey *survey)
{
	*survey = (struct survey){ .flows = optional_open(maps, &flow_table) };
	map_visit(datapath_map(maps, SERVERS_MAP), collect_suspect, survey);
	if (!survey->findings.count)
		return;
	if (list_links(&survey->links) || records_load(maps, &survey->records))
		survey->findings.count = 0;
	for_each(finding, &survey->findings)
		finding->way = other_way_of(survey, &finding->server.stalled);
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
		enum server_fault fault = finding->way ? FAULT_ASTRAY : FAULT_NONE;

		if (fault == finding->server.fault || !finding->is_proven)
			continue;
		finding->server.fault = fault;
		finding->server.calls = 0;
		bpf_map_update_elem(datapath_map(maps, SERVERS_MAP), &finding->key,
				    &finding->server, BPF_EXIST);
		note_aside(maps);
	}
}

static void warn_of(const struct finding *finding, json_t *warnings)
{
	const struct flow_key *flow = &finding->server.stalled;
	struct prefix server = prefix_of_bytes(&flow->server, flow->is_ipv6);
	struct prefix client = prefix_of_bytes(&flow->client, flow->is_ipv6);
	char server_text[PREFIX_TEXT_MAX], client_text[PREFIX_TEXT_MAX];
	AUTO_FREE char *remedy = formatted(
		"attach weir to %s too, or route replies by the interface that their clients come in by",
		finding->way->name);

	health_warn(warnings, (struct warning){ "replies_astray", .remedy = remedy },
		    "replies of %s port %u to %s leave by %s, so %s",
		    prefix_format(&server, server_text), flow->server_port,
		    prefix_format(&client, client_text), finding->way->name,
		    finding->server.fault == FAULT_ASTRAY ? "cookies stand aside for that server"
							  : "such clients hang");
}

void astray_check(struct datapath *maps, json_t *warnings)
{
	CLEANUP(survey_free) struct survey survey;

	survey_servers(maps, &survey);
	for_each(finding, &survey.findings) {
		if (finding->way)
			warn_of(finding, warnings);
		else if (finding->server.fault == FAULT_ASTRAY) /* only it brings cookies back */
			health_need_daemon(warnings, "protect");
	}
}
