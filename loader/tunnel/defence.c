/* The statements about tunnels, and their part in a change. */
#include "core/endpoint.h"
#include "core/health.h"
#include "tunnel/ports.h"
#include "tunnel/tunnel.h"

#define ENDS_MAP "weir_tunnel"
#define REDIRECT_SETTING "tunnel_redirect"

static bool is_own(const host_address_vector *addresses, const char *text)
{
	char own_text[PREFIX_TEXT_MAX];

	for_each(own, addresses)
		if (!strcmp(prefix_format(&own->address, own_text), text))
			return true;
	return false;
}

static int audit_ends(struct session *session, json_t *warnings)
{
	AUTO_FINALIZE sqlite3_stmt *ends =
		store_query(&session->store, "SELECT DISTINCT address FROM tunnel_ends", "");
	AUTO_FREE host_address_vector addresses = {};
	int row;

	while ((row = store_step(ends)) > 0) {
		if (!addresses.count && list_addresses(&addresses))
			return -1;
		if (!is_own(&addresses, column_text(ends, 0)))
			health_warn(
				warnings,
				(struct warning){ "tunnel_address", column_text(ends, 0),
						  "give it to an interface, such as lo" },
				"this end of a tunnel is not one of this host's addresses, so IFP cannot use it");
	}
	return row;
}

/* 1 if the store asks for it and has a tunnel, 0 if not, or -1. */
static int wants_redirect(struct store *store)
{
	struct tunnel_ends ends;
	int64_t redirects;

	if (tunnel_ends_load(store, &ends) || store_setting(store, REDIRECT_SETTING, &redirects))
		return -1;
	return redirects && (ends.encapsulates || ends.decapsulates);
}

static int audit(struct session *session, json_t *warnings)
{
	int redirects = wants_redirect(&session->store);

	if (redirects < 0 || audit_ends(session, warnings))
		return -1;
	return redirects ? ports_audit(&session->store, warnings) : 0;
}

static int set_end(struct call *call, const char *role)
{
	struct session *session = call->session;
	char text[PREFIX_TEXT_MAX];
	struct prefix address;
	const char *word;

	if (words_accept(&call->words, "off"))
		return words_end(&call->words) ?: session_write(session) ?:
		       store_run(&session->store, "DELETE FROM tunnel_ends WHERE role = ?", "t", role);
	if (words_take(&call->words, "an address, or off", &word) ||
	    address_parse(word, &address) || words_end(&call->words))
		return -1;
	prefix_format(&address, text);
	if (!is_routable(&address))
		return fail_usage("%s cannot end a tunnel, since other networks cannot reach it",
				  text);
	if (session_write(session))
		return -1;
	json_object_set_new(call->report, role, json_string(text));
	return store_run(&session->store, "REPLACE INTO tunnel_ends VALUES (?, ?, ?)", "tit", role,
			 (int64_t)address.ipv6, text)
		       ?: health_tell(session, audit);
}

static int set_encapsulator(struct call *call)
{
	bool turns_off = words_peek(&call->words) && !strcasecmp(words_peek(&call->words), "off");

	if (set_end(call, "encapsulator"))
		return -1;
	if (!turns_off && !call->session->draft)
		notice("an encapsulator validates: once it has a customer, no other address of either family can send");
	return 0;
}

static int set_decapsulator(struct call *call)
{
	return set_end(call, "decapsulator");
}

static int set_redirect(struct call *call)
{
	int on = words_choose(&call->words, (const char *const[]){ "off", "on", NULL });

	if (on < 0 || words_end(&call->words) || session_write(call->session))
		return -1;
	json_object_set_new(call->report, "redirect", json_boolean(on));
	return store_set(&call->session->store, REDIRECT_SETTING, on)
		       ?: health_tell(call->session, audit);
}

static void release(struct session *session)
{
	bpf_object__close(*session_work(session, &tunnel_defence));
	*session_work(session, &tunnel_defence) = NULL;
}

static int prepare(struct session *session)
{
	void **program = session_work(session, &tunnel_defence);
	int redirects = wants_redirect(&session->store);

	if (redirects <= 0 || !session->datapath->pin_dir)
		return MIN(redirects, 0);
	*program = ports_load_program(session->datapath);
	return *program ? 0 : -1;
}

/* Names mean other interfaces in another namespace, so a command from there leaves the ports. */
static int publish(struct session *session)
{
	const struct bpf_object *program = *session_work(session, &tunnel_defence);
	bool is_elsewhere = program && interfaces_check_netns(session->datapath);
	struct tunnel_ends ends;

	if (tunnel_ends_load(&session->store, &ends) ||
	    datapath_write(session->datapath, ENDS_MAP, &ends))
		return -1;
	return is_elsewhere ? 0 : ports_publish(session, program);
}

static int adopt(struct session *session, struct store *draft, FILE *say)
{
	bool changed = false;

	if (store_copy_table(&session->store, draft, "tunnel_ends", &changed) ||
	    store_copy_setting(&session->store, draft, REDIRECT_SETTING, &changed))
		return -1;
	if (changed)
		fputs("tunnels: changed\n", say);
	return 0;
}

static int export(struct store *store, FILE *out)
{
	return store_print(store,
			   "SELECT role || ' ' || address FROM tunnel_ends UNION ALL"
			   " SELECT 'tunnel redirect on' FROM settings"
			   " WHERE name = '" REDIRECT_SETTING "' AND value",
			   out);
}

static json_t *ends_json(const struct address pair[2])
{
	char text[PREFIX_TEXT_MAX];
	json_t *json = json_array();

	for (int is_ipv6 = 0; is_ipv6 < 2; is_ipv6++) {
		struct prefix address = end_of(pair, is_ipv6);

		if (address.len)
			json_array_append_new(json, json_string(prefix_format(&address, text)));
	}
	return json;
}

static void count_one(const void *key, const void *value, void *count)
{
	++*(json_int_t *)count;
}

static int status(struct session *session, json_t *report)
{
	AUTO_CLOSE int map = optional_open(session->datapath, &monitor_map);
	struct tunnel_ends ends;
	json_int_t monitors = 0;

	if (tunnel_ends_load(&session->store, &ends) || map_visit(map, count_one, &monitors))
		return -1;
	return json_object_set_new(report, "tunnel",
				   json_pack("{so so sI sb}", "encapsulator",
					     ends_json(ends.encapsulator), "decapsulator",
					     ends_json(ends.decapsulator), "monitors", monitors,
					     "redirect", ports_are_open(session->datapath)));
}

static void print_status(const json_t *report, FILE *out)
{
	static const char *const roles[] = { "encapsulator", "decapsulator" };
	const json_t *json = json_object_get(report, "tunnel"), *address;
	size_t index;

	for (size_t i = 0; i < ARRAY_SIZE(roles); i++) {
		json_array_foreach(json_object_get(json, roles[i]), index, address)
			fprintf(out, "%s%s %s", index ? "" : roles[i], index ? "," : ":",
				json_string_value(address));
		if (index)
			fputs(json_is_true(json_object_get(json, "redirect")) ? "; XDP redirects\n"
									      : "\n",
			      out);
	}
	if (json_number_at(json, "monitors"))
		fprintf(out, "monitors: %lld\n", json_number_at(json, "monitors"));
}

static int stage(struct store *store)
{
	struct tunnel_ends ends;

	return tunnel_ends_load(store, &ends)
		       ?: (ends.encapsulates || ends.decapsulates) * STAGE_TUNNELS;
}

static const struct command commands[] = {
	{
		.name = "encapsulator",
		.arguments = "ADDR|off",
		.summary = "wrap packets in IP-in-IP for their destinations' decapsulators",
		.details =
			"ADDR is the outer source. Give one of each family to reach decapsulators of both.\n"
			"Sources are validated, and what no binding names a decapsulator for goes natively.\n",
		.run = set_encapsulator,
		.is_statement = true,
	},
	{
		.name = "decapsulator",
		.arguments = "ADDR|off",
		.summary = "unwrap the IP-in-IP that comes to this address",
		.details =
			"It does so only for this host, its customers, and the prefixes that are bound to ADDR.\n"
			"With \"ifp listen ADDR\", a request goes to the encapsulator that its flood comes by.\n",
		.run = set_decapsulator,
		.is_statement = true,
	},
	{
		.name = "tunnel redirect",
		.arguments = "on|off",
		.summary = "forward the tunnels' packets in XDP, past netfilter and every qdisc",
		.details =
			"Both interfaces must be attached, and the outgoing one's driver must take redirected\n"
			"frames. One that has a \"link\" statement is left to the kernel.\n",
		.run = set_redirect,
		.is_statement = true,
	},
	{},
};

const struct defence tunnel_defence = {
	.commands = commands,
	.stage = stage,
	.prepare = prepare,
	.publish = publish,
	.release = release,
	.adopt = adopt,
	.export = export,
	.status = status,
	.audit = audit,
	.print_status = print_status,
};
