/* The statements about `auto`, and its maps. */
#include <errno.h>

#include "auto/archive.h"
#include "auto/auto.h"
#include "auto/daemon.h"
#include "cookies/ranges.h"
#include "core/bell.h"
#include "core/clock.h"
#include "core/files.h"
#include "core/health.h"
#include "core/units.h"
#include "filter/change.h"

#define CONFIG_MAP "weir_auto"
#define USUAL_HOLD_MS 30000
#define HOLD_MS_LEAST 1000
#define THRESHOLD_LEAST_PPS 100
#define SAMPLES_PER_S 16000 /* of all CPUs together, if all are busy */
#define SAMPLES_PER_CPU_LEAST 1000

const struct optional_map spoken_map = { "weir_spoken", "weir_spoke_slot" };
const struct optional_map probe_map = { "weir_probes", "weir_probe_slot" };

static const char *const setting_names[] = { "auto", "auto_threshold_pps", "auto_hold_ms" };

int auto_settings_load(struct store *store, struct auto_settings *settings)
{
	if (store_setting(store, setting_names[0], &settings->is_on) ||
	    store_setting(store, setting_names[1], &settings->threshold_pps) ||
	    store_setting(store, setting_names[2], &settings->hold_ms))
		return -1;
	settings->hold_ms = settings->hold_ms ?: USUAL_HOLD_MS;
	return store_setting(store, "monitor", &settings->advises) ?:
	       store_number(&settings->can_request, store, "SELECT count(*) FROM ifp_peers WHERE role = 'listen'", "") ?:
	       store_number(&settings->can_announce, store, "SELECT count(*) FROM announced_lists WHERE name = ?", "t", UPSTREAM_LIST);
}

static int audit(struct session *session, json_t *warnings)
{
	struct auto_settings settings;

	if (auto_settings_load(&session->store, &settings))
		return -1;
	if (settings.is_on)
		health_need_daemon(warnings, "auto");
	return 0;
}

static int set(struct call *call, const int64_t values[ARRAY_SIZE(setting_names)])
{
	if (words_end(&call->words) || session_write(call->session))
		return -1;
	for (size_t i = 0; i < ARRAY_SIZE(setting_names); i++)
		if (store_set(&call->session->store, setting_names[i], values[i]))
			return -1;
	if (health_tell(call->session, audit))
		return -1;
	return json_object_set_new(call->report, "auto", json_boolean(values[0]));
}

static int parse_option(struct words *words, int64_t *threshold_pps, int64_t *hold_ms)
{
	int is_hold = words_choose(words, (const char *const[]){ "threshold", "hold", NULL });
	const char *word;
	bool in_bits;

	if (is_hold < 0 || words_take(words, is_hold ? "a duration" : "a rate", &word))
		return -1;
	if (is_hold)
		return duration_parse(word, hold_ms)
			       ?: *hold_ms < HOLD_MS_LEAST ? fail_usage("the hold is 1s or more")
							   : 0;
	if (rate_parse(word, (uint64_t *)threshold_pps, &in_bits))
		return -1;
	if (in_bits || *threshold_pps < THRESHOLD_LEAST_PPS)
		return fail_usage("\"%.80s\" is not a rate in packets, of %dpps or more", word,
				  THRESHOLD_LEAST_PPS);
	return 0;
}

static int turn_on(struct call *call)
{
	int64_t values[ARRAY_SIZE(setting_names)] = { true };

	while (words_peek(&call->words))
		if (parse_option(&call->words, &values[1], &values[2]))
			return -1;
	return set(call, values);
}

static int lift_all(struct session *session)
{
	return filter_replace_list(session, AUTO_LIST, &(rule_vector){}) ?:
	       filter_replace_list(session, UPSTREAM_LIST, &(rule_vector){}) ?:
	       protections_forget(&session->store, AUTO_OWNER);
}

static int turn_off(struct call *call)
{
	return set(call, (const int64_t[ARRAY_SIZE(setting_names)]){}) ?: lift_all(call->session);
}

static int set_hook(struct call *call)
{
	char path[PATH_MAX] = "";

	if ((!words_accept(&call->words, "off") && call_take_path(call, path)) ||
	    words_end(&call->words))
		return -1;
	if (*path && access(path, X_OK))
		return fail_errno(errno, "cannot run %s", path);
	if (*path && check_daemon_file(path))
		return -1;
	json_object_set_new(call->report, "hook", json_text(path));
	return session_write(call->session)
		       ?: store_set_text(&call->session->store, HOOK_TEXT, path);
}

/* Cookies are loaded beforehand, since that would take too long once a flood has begun. */
static int stage(struct store *store)
{
	int64_t is_on;

	return store_setting(store, setting_names[0], &is_on)
		       ?: is_on ? STAGE_AUTO | STAGE_COOKIES
				: 0;
}

static void release(struct session *session)
{
	struct planned_map *plans = *session_work(session, &auto_defence);

	for (int i = 0; plans && i < 2; i++)
		planned_release(&plans[i]);
	free(plans);
	*session_work(session, &auto_defence) = NULL;
}

static int prepare(struct session *session)
{
	struct planned_map *plans = *session_work(session, &auto_defence) =
		zeroed(2, sizeof(*plans));
	int64_t is_on;

	if (store_setting(&session->store, setting_names[0], &is_on) ||
	    optional_plan(&plans[0], session->datapath, &spoken_map, is_on ? 1 : 0, false) < 0 ||
	    optional_plan(&plans[1], session->datapath, &probe_map, is_on ? PROBE_RING_BYTES : 0,
			  false) < 0)
		return -1;
	return 0;
}

static int asks_about_solicitation(struct datapath *datapath, bool *asks)
{
	AUTO_CLOSE_TABLE struct table table = {};
	int found = table_open(&table, datapath);

	*asks = false;
	for (int i = 0; found > 0 && i < table.header->shape_count; i++)
		*asks |= table.header->shapes[i].needs & IS_UNSOLICITED;
	return MIN(found, 0);
}

static int publish(struct session *session)
{
	const struct planned_map *plans = *session_work(session, &auto_defence);
	struct datapath *datapath = session->datapath;
	struct auto_config config = {};
	int64_t is_on;

	bpf_map_lookup_elem(datapath_map(datapath, CONFIG_MAP), &(__u32){ 0 }, &config);
	if (store_setting(&session->store, setting_names[0], &is_on) ||
	    planned_publish(&plans[0], datapath) || planned_publish(&plans[1], datapath) ||
	    (is_on && asks_about_solicitation(datapath, &config.marks_all)))
		return -1;
	config.is_on = is_on;
	config.seed = config.seed ?: random_number();
	config.stamp = monotonic_ns() >> SPOKEN_STAMP_SHIFT;
	config.gap_ns = NS_PER_S /
			MAX(SAMPLES_PER_S / sysconf(_SC_NPROCESSORS_ONLN), SAMPLES_PER_CPU_LEAST);
	return datapath_write(datapath, CONFIG_MAP, &config);
}

static int adopt(struct session *session, struct store *draft, FILE *say)
{
	bool changed = false;
	int64_t is_on;

	for (size_t i = 0; i < ARRAY_SIZE(setting_names); i++)
		if (store_copy_setting(&session->store, draft, setting_names[i], &changed))
			return -1;
	if (store_copy_text(&session->store, draft, HOOK_TEXT, &changed) ||
	    store_setting(draft, setting_names[0], &is_on))
		return -1;
	if (changed)
		fputs("auto: changed\n", say);
	return changed && !is_on ? lift_all(session) : 0;
}

static int export(struct store *store, FILE *out)
{
	struct auto_settings settings;
	char text[UNIT_TEXT_MAX];

	if (auto_settings_load(store, &settings))
		return -1;
	if (settings.is_on) {
		fputs("auto on", out);
		if (settings.threshold_pps)
			fprintf(out, " threshold %s",
				rate_format(settings.threshold_pps, false, text));
		if (settings.hold_ms != USUAL_HOLD_MS)
			fprintf(out, " hold %s", duration_format(settings.hold_ms, text));
		fputc('\n', out);
	}
	return store_print_text(store, HOOK_TEXT, "auto hook", out);
}

static int status(struct session *session, json_t *report)
{
	AUTO_DECREF json_t *records = NULL;
	struct auto_settings settings;
	json_int_t going_on = 0;
	const json_t *record;
	int64_t cookies;
	size_t index;

	if (auto_settings_load(&session->store, &settings) ||
	    store_number(&cookies, &session->store, "SELECT count(*) FROM brief_protections", ""))
		return -1;
	records = archive_read(settings.is_on ? 2 * INCIDENTS_MAX : 1);
	json_array_foreach(records, index, record)
		going_on += settings.is_on && !json_text_at(record, "ended");
	return json_object_set_new(report, "auto",
				   json_pack("{sb sb sI sI sI sI sI}", "on", settings.is_on != 0,
					     "detecting", settings.is_on && daemon_is_running(),
					     "threshold_pps", settings.threshold_pps, "hold_s",
					     settings.hold_ms / 1000, "incidents",
					     json_number_at(json_array_get(records, 0), "id"),
					     "going_on", going_on, "protected_ports", cookies));
}

static void print_status(const json_t *report, FILE *out)
{
	const json_t *json = json_object_get(report, "auto");
	long long going_on = json_number_at(json, "going_on");

	if (!json_is_true(json_object_get(json, "on")))
		return;
	if (!json_is_true(json_object_get(json, "detecting")))
		fputs("auto: NOT detecting, since \"weir run\" is not running\n", out);
	else
		fprintf(out, "auto: %lld incident%s going on%s\n", going_on, plural(going_on),
			going_on ? "; see \"weir incidents\"" : "");
}

static const struct command commands[] = {
	{
		.name = "auto on",
		.arguments = "[threshold RATE] [hold DURATION]",
		.summary = "have the daemon detect floods, and answer them",
		.details =
			"A flood is traffic that this side neither asked for nor answers. The threshold is ten\n"
			"times a destination's normal rate of that, unless given. A mitigation is lifted 30s\n"
			"after its flood, unless given. With \"monitor on\" it only advises.\n",
		.run = turn_on,
		.is_statement = true,
	},
	{
		.name = "auto off",
		.summary = "stop detecting, and lift every mitigation",
		.run = turn_off,
		.is_statement = true,
	},
	{
		.name = "auto hook",
		.arguments = "FILE|off",
		.summary = "run a program when an incident begins or ends, with JSON on its input",
		.run = set_hook,
		.is_statement = true,
	},
	{
		.name = "incidents",
		.arguments = "[count N]",
		.summary = "show the latest floods: what was seen, and what was done",
		.run = command_incidents,
	},
	{},
};

const struct defence auto_defence = {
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
	.daemon_start = auto_daemon_start,
	.daemon_follow = auto_daemon_follow,
	.daemon_tick = auto_daemon_tick,
	.daemon_stop = auto_daemon_stop,
};
