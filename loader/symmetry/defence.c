/* The symmetry limiter, as the core sees it. */
#include "core/health.h"
#include "core/units.h"
#include "symmetry/enforce.h"
#include "symmetry/exemptions.h"
#include "symmetry/flows.h"
#include "symmetry/log.h"
#include "symmetry/policy.h"

#define ONE_WAY_MAP "weir_one_way"
#define ONE_WAY_WINDOWS 6 /* a starved connection retransmits seldom */

static int settle(struct session *session)
{
	return exemptions_settle(&session->store);
}

static int adopt(struct session *session, struct store *draft, FILE *say)
{
	return policy_adopt(&session->store, draft, say)
		       ?: exemptions_adopt(&session->store, draft);
}

static void print_exemptions(const json_t *exemptions, const char *label, FILE *out)
{
	const json_t *exemption;
	size_t index;

	json_array_foreach(exemptions, index, exemption) {
		fputs(label, out);
		exemption_print(exemption, out);
	}
}

static int export(struct store *store, FILE *out)
{
	AUTO_DECREF json_t *exemptions = json_array();
	struct policy policy;

	if (policy_load(store, &policy) || exemptions_json(store, exemptions))
		return -1;
	if (policy.parts[POLICY_ON]) {
		fputs("symmetry ", out);
		policy_print(&policy, out);
	}
	print_exemptions(exemptions, "symmetry ", out);
	return 0;
}

/* A replay's clock may be far ahead. */
static json_int_t live_records(const struct limiter *limiter)
{
	__u16 window = limiter_tick(limiter) / limiter->ticks, last = limiter->usage >> TICK_SHIFT;

	return records_used(limiter->usage, (__s16)(last - window) > 0 ? last : window);
}

static int status(struct session *session, json_t *report)
{
	AUTO_UNMAP struct mapped mapped = {};
	const struct limiter *limiter;
	struct policy policy;
	json_t *json;

	if (policy_load(&session->store, &policy) ||
	    mapped_open(&mapped, session->datapath, &limiter_map) < 0)
		return -1;
	limiter = mapped.value;
	json = policy_json(&policy);
	json_object_update_new(
		json, json_pack("{sI sI sI s[]}", "records", limiter ? live_records(limiter) : 0,
				"coarsened", (json_int_t)(limiter ? limiter->coarsened : 0),
				"failed_inserts",
				(json_int_t)(limiter ? limiter->failed_inserts : 0), "exemptions"));
	json_object_set_new(report, "symmetry", json);
	return exemptions_json(&session->store, json_object_get(json, "exemptions"));
}

static void print_status(const json_t *report, FILE *out)
{
	const json_t *json = json_object_get(report, "symmetry"),
		     *exemptions = json_object_get(json, "exemptions");
	long long coarsened = json_number_at(json, "coarsened"),
		  failed = json_number_at(json, "failed_inserts");
	char window[UNIT_TEXT_MAX];

	if (json_is_true(json_object_get(json, "on")))
		fprintf(out, "symmetry: on%s, ratio %lld, window %s; %lld of %lld records\n",
			json_is_true(json_object_get(json, "strict")) ? ", strict" : "",
			json_number_at(json, "ratio"),
			duration_format(json_number_at(json, "window_s") * 1000, window),
			json_number_at(json, "records"), json_number_at(json, "records_max"));
	else if (json_array_size(exemptions))
		fputs("symmetry: off\n", out);
	if (coarsened || failed)
		fprintf(out,
			"  beyond a sender's share of records: %lld packet%s tracked by pair, %lld dropped\n",
			coarsened, plural(coarsened), failed);
	print_exemptions(exemptions, "  ", out);
}

static void check(struct datapath *maps, json_t *warnings)
{
	AUTO_UNMAP struct mapped mapped = {};
	const struct limiter *limiter;
	char text[MATCH_TEXT_MAX];
	struct one_way one_way;
	struct match match;
	int64_t age_ns;

	if (mapped_open(&mapped, maps, &limiter_map) <= 0 ||
	    bpf_map_lookup_elem(datapath_map(maps, ONE_WAY_MAP), &(__u32){ 0 }, &one_way))
		return;
	limiter = mapped.value;
	age_ns = monotonic_ns() - (int64_t)one_way.refused_ns;
	if (!one_way.refused_ns ||
	    age_ns > (int64_t)(ONE_WAY_WINDOWS * limiter->tick_ns * limiter->ticks))
		return;
	match = key_match(&one_way.flow);
	health_warn(
		warnings,
		(struct warning){
			"replies_unseen",
			.remedy =
				"attach the interface that they come in by, or use \"symmetry exempt\"" },
		"the limiter refuses connections whose replies do not cross weir, last %llds ago (%s)",
		(long long)(age_ns / NS_PER_S), match_format(&match, text));
}

static int stage(struct store *store)
{
	struct policy policy;

	return policy_load(store, &policy) ?: (policy.parts[POLICY_ON] != 0) * STAGE_LIMITER;
}

static const struct command commands[] = {
	{
		.name = "symmetry on",
		.arguments =
			"[ratio N] [window DURATION] [records N] [strict] [two-stage DURATION] [multicast] [granularity N]",
		.summary = "let customers send only in proportion to the replies that they get",
		.details =
			"A TCP flow earns by what is acknowledged, and any other earns ratio packets (64) for\n"
			"each reply. Credit lasts a window (10s). With no reply, a sender gets 64 packets to a\n"
			"destination, and then 8 a window. records is the size of the table (262144).\n"
			"\n"
			"strict is the algorithm of Wood's thesis, with a ratio of 8, and slows today's TCP.\n"
			"It alone takes the last three: a first, shorter window; counting what others send to\n"
			"a group as replies; and limiting at one granularity, as \"symmetry flows\" names them.\n",
		.run = symmetry_on,
		.is_statement = true,
	},
	{
		.name = "symmetry off",
		.summary = "stop limiting, and free the records",
		.run = symmetry_off,
		.is_statement = true,
	},
	{
		.name = "symmetry exempt",
		.arguments = "[add|del] MATCH [for DURATION]",
		.summary = "let outbound packets that match go without replies",
		.details = MATCH_HELP "\nFilters and validation still apply to them.\n",
		.run = symmetry_exempt,
		.is_statement = true,
	},
	{
		.name = "symmetry flows",
		.arguments = "[granularity N] [src PREFIX] [limited] [count N]",
		.summary = "show the packets sent, received and dropped, the most limited first",
		.details =
			"The granularity is 1 or sender, 2 or pair, 3 or proto, 4 or service, 5 or flow.\n"
			"It is 5 unless given. Packets that made no flow are shown with their pair or sender.\n",
		.run = symmetry_flows,
	},
	{},
};

const struct defence symmetry_defence = {
	.commands = commands,
	.settle = settle,
	.stage = stage,
	.prepare = symmetry_prepare,
	.publish = symmetry_publish,
	.release = symmetry_release,
	.next_expiry = exemptions_next_expiry,
	.check = check,
	.adopt = adopt,
	.export = export,
	.status = status,
	.print_status = print_status,
	.daemon_start = limit_log_start,
	.daemon_tick = limit_log_tick,
	.daemon_stop = limit_log_stop,
};
