/* attach, monitor and restore. */
#include "capability/detour.h"
#include "cli/cli.h"
#include "core/diagnosis.h"
#include "core/health.h"
#include "core/units.h"

static int parse_choice(struct words *words, const char *const *choices, bool *given)
{
	if (*given)
		return fail_usage("\"%s\" is given twice", words->items[words->next - 1]);
	*given = true;
	return words_choose(words, choices);
}

static int parse_attach_options(struct words *words, struct interface *interface,
				const char **ports)
{
	bool has_side = false, has_mode = false;
	int side = SIDE_OUTSIDE, mode = MODE_AUTO;

	while (words_peek(words)) {
		if (words_accept(words, "side"))
			side = parse_choice(words, side_names, &has_side);
		else if (words_accept(words, "mode"))
			mode = parse_choice(words, mode_names, &has_mode);
		else if (*ports || !words_accept(words, "protect"))
			return words_end(words);
		else if (words_take(words, "ports", ports))
			return -1;
		if (side < 0 || mode < 0)
			return -1;
	}
	interface->side = side;
	interface->mode = mode;
	return 0;
}

int write_interfaces(struct session *session)
{
	if (session_write(session))
		return -1;
	return session->datapath ? interfaces_check_netns(session->datapath) : 0;
}

int commit_and_report_interfaces(struct call *call)
{
	struct session *session = call->session;
	AUTO_FREE interface_vector attempts = {};
	AUTO_DECREF json_t *warnings = NULL;
	json_t *report;

	for_each(interface, &session->to_attach)
		*vector_push(&attempts) = *interface;
	if (session_commit(session))
		return -1;
	report = json_array();
	for_each(interface, &attempts) {
		struct interface_status status;
		json_t *json;

		interface_inspect(session->datapath, interface->name, &status);
		json = interface_json(interface, &status);
		interface_print(json, call->say);
		json_array_append_new(report, json);
	}
	json_object_set_new(call->report, "interfaces", report);
	warnings = health_report(session);
	health_log(NULL, warnings);
	session_remind_of_monitor(session);
	return 0;
}

static int check_not_detour(const char *name)
{
	__u32 owner = detour_owner(name);
	char real[IF_NAMESIZE];

	if (!owner)
		return 0;
	return fail(
		"%s: it is part of the veth pair that weir made to segment a capability host's packets; attach %s instead",
		name, if_indextoname(owner, real) ?: "the outside interface");
}

int command_attach(struct call *call)
{
	struct session *session = call->session;
	struct interface interface = {};
	const char *name, *ports = NULL;

	if (words_take(&call->words, "an interface", &name) ||
	    parse_attach_options(&call->words, &interface, &ports) ||
	    interface_spell(name, session->draft, interface.name) ||
	    check_not_detour(interface.name) || write_interfaces(session) ||
	    interface_save(&session->store, &interface))
		return -1;
	if (ports &&
	    call_statement(call, (struct words){ { "protect", "add", "tcp", (char *)ports }, 4 }))
		return -1;
	if (session->draft)
		return 0;
	*vector_push(&session->to_attach) = interface;
	return commit_and_report_interfaces(call);
}

int command_monitor(struct call *call)
{
	static const char *const settings[] = { "off", "on", NULL };
	int on = words_choose(&call->words, settings);

	if (on < 0 || words_end(&call->words) || session_write(call->session))
		return -1;
	json_object_set_new(call->report, "monitor", json_boolean(on));
	return store_set(&call->session->store, "monitor", on);
}

int command_restore(struct call *call)
{
	struct session *session = call->session;

	if (words_end(&call->words))
		return -1;
	session_recover(session);
	if (write_interfaces(session) || interfaces_load(&session->store, &session->to_attach))
		return -1;
	if (!session->to_attach.count)
		fputs("no interface is stored, so there is nothing to attach\n", call->say);
	session->stale = true;
	session->best_effort = true;
	if (commit_and_report_interfaces(call))
		return -1;
	call->answers_anyway = true;
	if (session->unattached)
		return fail("%d stored interface%s could not be attached", session->unattached,
			    plural(session->unattached));
	return 0;
}
