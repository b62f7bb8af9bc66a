/* status. The text is printed from the JSON, so that the two cannot disagree. */
#include "cli/cli.h"
#include "core/counters.h"
#include "core/defence.h"
#include "core/diagnosis.h"
#include "core/health.h"

json_t *interface_json(const struct interface *interface, const struct interface_status *status)
{
	json_t *json = json_pack("{so ss ss sb}", "name", json_text(interface->name), "mode",
				 status->attached ? mode_names[status->state.mode] : "none", "side",
				 side_names[interface->side], "attached", status->attached);

	if (!status->attached)
		json_object_set_new(json, "problem", json_string(status->problem));
	else if (status->state.fallback[0])
		json_object_set_new(json, "fallback", json_text(status->state.fallback));
	counters_to_json(json, status->counters);
	return json;
}

const char *interface_remedy(const char *name)
{
	return if_nametoindex(name)
		       ? "run \"weir restore\""
		       : "restore it once the name is back, or forget it with \"weir detach\"";
}

void interface_print(const json_t *json, FILE *out)
{
	const char *problem = json_text_at(json, "problem");
	const char *fallback = json_text_at(json, "fallback");

	fprintf(out, "%s: ", json_text_at(json, "name"));
	if (problem)
		fprintf(out, "NOT attached: %s; %s\n", problem,
			interface_remedy(json_text_at(json, "name")));
	else
		fprintf(out, "attached in %s mode, %s\n", json_text_at(json, "mode"),
			json_text_at(json, "side"));
	if (fallback)
		fprintf(out, "  fell back to the slower skb mode: %s\n", fallback);
}

static void print_status(const json_t *status, FILE *out)
{
	const json_t *interfaces = json_object_get(status, "interfaces"), *interface, *warning;
	size_t index;

	json_array_foreach(json_object_get(status, "warnings"), index, warning) {
		AUTO_FREE char *text = warning_text(warning);

		fprintf(out, "warning: %s\n", text);
	}
	if (!json_array_size(interfaces))
		fputs("not attached; start with \"weir attach IFACE\"\n", out);
	if (json_is_true(json_object_get(status, "monitor")))
		fputs("monitor: on; drops are counted, but every packet goes through\n", out);
	json_array_foreach(interfaces, index, interface) {
		interface_print(interface, out);
		counters_print(interface, out);
	}
	for_each_defence(defence)
		if (defence->print_status)
			defence->print_status(status, out);
}

int status_collect(struct session *session, json_t *report)
{
	struct verdict_counters total = {};
	json_t *interfaces;
	int64_t monitor;

	if (session_read(session) || store_setting(&session->store, "monitor", &monitor))
		return -1;
	interfaces = json_array();
	for_each(interface, &session->stored) {
		struct interface_status status;

		interface_inspect(session->datapath, interface->name, &status);
		json_array_append_new(interfaces, interface_json(interface, &status));
		counters_add(&total, &status.counters);
	}
	json_object_set_new(report, "interfaces", interfaces);
	json_object_set_new(report, "monitor", json_boolean(monitor));
	if (json_object_set_new(report, "warnings", health_report(session)))
		return -1;
	counters_to_json(report, total);
	return ask_defences(status, session, report);
}

int command_status(struct call *call)
{
	if (words_end(&call->words) || status_collect(call->session, call->report))
		return -1;
	print_status(call->report, call->say);
	return 0;
}
