#include "ifp/config.h"

#include "core/bell.h"
#include "core/clock.h"
#include "core/health.h"
#include "core/udp.h"
#include "core/units.h"
#include "customers/customers.h"
#include "ifp/table.h"
#include "truesource/truesource.h"

#define PORT_LEAST 1024 /* the daemon has given up the right to the others */
#define PEERS_MAX 4096

static const struct role {
	const char *word;
	bool has_prefix;
	bool has_address;
	bool takes_verb; /* add or del */
	int most;
} roles[PEER_ROLES] = {
	[PEER_LISTENER] = { "listen", false, true, false, LISTENERS_MAX },
	[PEER_DETECTOR] = { "detector", true, false, true, PEERS_MAX },
	[PEER_PATROL] = { "patrol", true, true, true, PEERS_MAX },
	[PEER_MANAGER] = { "manager", false, true, true, MANAGERS_MAX },
	[PEER_REPORT] = { "report", false, true, false, 1 },
};

static const struct {
	const char *setting;
	int64_t usual;
	int64_t most;
} tunables[IFP_TUNABLES] = {
	[IFP_QUOTA] = { "ifp_quota", 2000000, PATROL_FILTERS_MAX },
	[IFP_LIMIT] = { "ifp_limit", 250000, 100000000 },
	[IFP_LEASE_MINUTES] = { "ifp_lease_minutes", 60, 1440 },
};

static int load_routes(struct store *store, enum peer_role role, route_table *routes)
{
	AUTO_FINALIZE sqlite3_stmt *query =
		store_query(store, "SELECT prefix, address FROM ifp_peers WHERE role = ?", "t",
			    roles[role].word);
	int row;

	while ((row = store_step(query)) > 0) {
		struct endpoint address = {};
		struct prefix prefix;

		if (roles[role].has_address && endpoint_read(column_text(query, 1), &address))
			return -1;
		prefix = endpoint_prefix(&address);
		if (roles[role].has_prefix && prefix_parse(column_text(query, 0), &prefix))
			return -1;
		routes_add(routes, &prefix, &address);
	}
	routes_sort(routes);
	return row;
}

int peers_load(struct store *store, enum peer_role role, endpoint_vector *peers)
{
	AUTO_FREE route_table routes = {};
	int result = load_routes(store, role, &routes);

	for_each(route, &routes)
		*vector_push(peers) = route->to;
	return result;
}

static int load_tunable(struct store *store, enum ifp_tunable tunable, int64_t *value)
{
	int result = store_setting(store, tunables[tunable].setting, value);

	if (*value < 1 || *value > tunables[tunable].most)
		*value = tunables[tunable].usual;
	return result;
}

static struct endpoint own_endpoint(const struct ifp_config *config)
{
	const struct endpoint *listener = listener_for(config, false) ?: listener_for(config, true);
	struct prefix address = listener ? endpoint_prefix(listener) : (struct prefix){};

	if (!wide_of(address.value))
		address_parse(address.ipv6 ? "::1" : "127.0.0.1", &address);
	return endpoint_of(&address, listener ? listener->port : 0);
}

int ifp_config_load(struct store *store, struct ifp_config *config)
{
	AUTO_FREE subscription_vector customers = {};

	*config = (struct ifp_config){ .offset_ms = store->now_ms - store->began_ns / NS_PER_MS };
	for (enum peer_role role = 0; role < PEER_ROLES; role++)
		if (load_routes(store, role, &config->peers[role]))
			return -1;
	for (enum ifp_tunable tunable = 0; tunable < IFP_TUNABLES; tunable++)
		if (load_tunable(store, tunable, &config->tuning[tunable]))
			return -1;
	if (config->peers[PEER_LISTENER].count && customers_load(store, &customers))
		return -1;
	for_each(customer, &customers)
		routes_add(&config->customers, &customer->prefix, NULL);
	routes_sort(&config->customers);
	config->self = own_endpoint(config);
	return tunnel_ends_load(store, &config->ends) ?: marking_dscp(store, &config->dscp);
}

void ifp_config_free(struct ifp_config *config)
{
	for (enum peer_role role = 0; role < PEER_ROLES; role++)
		free(config->peers[role].items);
	free(config->customers.items);
	*config = (struct ifp_config){};
}

const struct endpoint *listener_for(const struct ifp_config *config, bool is_ipv6)
{
	const struct endpoint *found = NULL;

	for_each(route, &config->peers[PEER_LISTENER]) {
		if (route->to.is_ipv6 != is_ipv6)
			continue;
		if (!is_loopback(&route->prefix))
			return &route->to;
		found = found ?: &route->to;
	}
	return found;
}

static int add_peer(struct store *store, const struct role *role, const char *prefix,
		    const char *address)
{
	int64_t count;

	if (store_run(store, "REPLACE INTO ifp_peers VALUES (?, ?, ?)", "ttt", role->word, prefix,
		      address) ||
	    store_number(&count, store, "SELECT count(*) FROM ifp_peers WHERE role = ?", "t",
			 role->word))
		return -1;
	return count > role->most ? fail("the limit is %d of \"ifp %s\"", role->most, role->word)
				  : 0;
}

static int change_peer(struct call *call, const struct role *role)
{
	static const char *const verbs[] = { "add", "del", NULL };
	char prefix_text[PREFIX_TEXT_MAX] = "", address_text[ENDPOINT_TEXT_MAX] = "";
	struct store *store = &call->session->store;
	int deletes = words_choose(&call->words, verbs);
	struct endpoint address;
	struct prefix prefix;
	const char *word;

	if (deletes < 0 ||
	    (role->has_prefix &&
	     (words_take(&call->words, "a prefix", &word) || prefix_parse(word, &prefix))) ||
	    (role->has_address && endpoint_parse(&call->words, &address)) ||
	    words_end(&call->words) || session_write(call->session))
		return -1;
	if (role->has_prefix)
		prefix_format(&prefix, prefix_text);
	if (role->has_address)
		endpoint_format(&address, address_text);
	if (!deletes)
		return add_peer(store, role, prefix_text, address_text);
	if (store_run(store, "DELETE FROM ifp_peers WHERE role = ? AND prefix = ? AND address = ?",
		      "ttt", role->word, prefix_text, address_text))
		return -1;
	return sqlite3_changes(store->db)
		       ? 0
		       : fail("there is no such %s; \"weir export\" shows them", role->word);
}

int ifp_detector(struct call *call)
{
	return change_peer(call, &roles[PEER_DETECTOR]);
}

int ifp_patrol(struct call *call)
{
	return change_peer(call, &roles[PEER_PATROL]);
}

int ifp_manager(struct call *call)
{
	return change_peer(call, &roles[PEER_MANAGER]);
}

/* With no address, all of the role's. */
static int forget_peers(struct store *store, enum peer_role role, const struct endpoint *address)
{
	struct prefix host = address ? endpoint_prefix(address) : (struct prefix){};
	char text[PREFIX_TEXT_MAX];

	return store_run(
		store,
		"DELETE FROM ifp_peers WHERE role = ? AND (?2 = '' OR instr(address || ' ', ?2 || ' ') = 1)",
		"tt", roles[role].word, address ? prefix_format(&host, text) : "");
}

int ifp_audit(struct session *session, json_t *warnings)
{
	AUTO_FREE endpoint_vector listeners = {};

	if (peers_load(&session->store, PEER_LISTENER, &listeners))
		return -1;
	health_need_listeners(warnings, (struct warning){ "ifp_address", "ifp" }, &listeners);
	return 0;
}

int ifp_listen(struct call *call)
{
	struct store *store = &call->session->store;
	char text[ENDPOINT_TEXT_MAX];
	struct endpoint address;

	if (endpoint_parse(&call->words, &address) || words_end(&call->words))
		return -1;
	if (address.port < PORT_LEAST)
		return fail_usage("the daemon cannot listen on a port below %d", PORT_LEAST);
	if (session_write(call->session) || forget_peers(store, PEER_LISTENER, &address))
		return -1;
	return add_peer(store, &roles[PEER_LISTENER], "", endpoint_format(&address, text))
		       ?: health_tell(call->session, ifp_audit);
}

int ifp_close(struct call *call)
{
	bool names_one = words_peek(&call->words);
	struct endpoint address;

	if ((names_one && endpoint_parse(&call->words, &address)) || words_end(&call->words) ||
	    session_write(call->session) ||
	    forget_peers(&call->session->store, PEER_LISTENER, names_one ? &address : NULL))
		return -1;
	if (names_one && !sqlite3_changes(call->session->store.db))
		return fail("weir does not listen there; \"weir status\" shows where it does");
	return 0;
}

int ifp_report(struct call *call)
{
	struct store *store = &call->session->store;
	bool off = words_accept(&call->words, "off");
	char text[ENDPOINT_TEXT_MAX];
	struct endpoint address;

	if ((!off && endpoint_parse(&call->words, &address)) || words_end(&call->words) ||
	    session_write(call->session) || forget_peers(store, PEER_REPORT, NULL))
		return -1;
	return off ? 0 : add_peer(store, &roles[PEER_REPORT], "", endpoint_format(&address, text));
}

static int tune(struct call *call, enum ifp_tunable tunable)
{
	bool is_duration = tunable == IFP_LEASE_MINUTES;
	const char *word;
	int64_t value;

	if (words_take(&call->words, is_duration ? "a duration" : "a number", &word) ||
	    (is_duration ? duration_parse(word, &value) : count_parse(word, (uint64_t *)&value)) ||
	    words_end(&call->words))
		return -1;
	if (is_duration)
		value = value % 60000 ? 0 : value / 60000;
	if (value < 1 || value > tunables[tunable].most)
		return fail_usage("\"%.80s\" is not a whole number%s from 1 to %lld", word,
				  is_duration ? " of minutes" : "",
				  (long long)tunables[tunable].most);
	return session_write(call->session)
		       ?: store_set(&call->session->store, tunables[tunable].setting, value);
}

int ifp_quota(struct call *call)
{
	return tune(call, IFP_QUOTA);
}

int ifp_limit(struct call *call)
{
	return tune(call, IFP_LIMIT);
}

int ifp_lease(struct call *call)
{
	return tune(call, IFP_LEASE_MINUTES);
}

int ifp_config_adopt(struct session *session, struct store *draft, FILE *say)
{
	bool changed = false;

	for (enum ifp_tunable tunable = 0; tunable < IFP_TUNABLES; tunable++)
		if (store_copy_setting(&session->store, draft, tunables[tunable].setting, &changed))
			return -1;
	if (store_copy_table(&session->store, draft, "ifp_peers", &changed))
		return -1;
	if (changed)
		fputs("ifp: changed\n", say);
	return 0;
}

int ifp_config_export(struct store *store, FILE *out)
{
	static const char *const formats[] = { "ifp quota %lld\n", "ifp limit %lld\n",
					       "ifp lease %lldm\n" };
	char prefix[PREFIX_TEXT_MAX], address[ENDPOINT_TEXT_MAX];

	for (const struct role *role = roles; role < roles + PEER_ROLES; role++) {
		AUTO_FREE route_table routes = {};

		if (load_routes(store, role - roles, &routes))
			return -1;
		for_each(route, &routes)
			fprintf(out, "ifp %s%s%s%s%s%s\n", role->word,
				role->takes_verb ? " add" : "", role->has_prefix ? " " : "",
				role->has_prefix ? prefix_format(&route->prefix, prefix) : "",
				role->has_address ? " " : "",
				role->has_address ? endpoint_format(&route->to, address) : "");
	}
	for (enum ifp_tunable tunable = 0; tunable < IFP_TUNABLES; tunable++) {
		int64_t value;

		if (load_tunable(store, tunable, &value))
			return -1;
		if (value != tunables[tunable].usual)
			fprintf(out, formats[tunable], (long long)value);
	}
	return 0;
}
