/* The statements about tokens. */
#include "capability/capability.h"
#include "core/bell.h"
#include "core/clock.h"
#include "core/counters.h"
#include "core/health.h"
#include "core/units.h"
#include "token/commands.h"
#include "token/daemon.h"
#include "token/enforce.h"
#include "token/token.h"

#define BUDGET_LEAST 100
#define BUDGET_MOST 10000000

static int set_window(struct call *call)
{
	int64_t window_ms;
	const char *word;

	if (words_take(&call->words, "a duration", &word) || duration_parse(word, &window_ms) ||
	    words_end(&call->words))
		return -1;
	if (window_ms % 1000 || window_ms > REPLAY_WINDOW_S_MAX * 1000L)
		return fail_usage("\"%.80s\" is not whole seconds from 1s to %ds", word,
				  REPLAY_WINDOW_S_MAX);
	json_object_set_new(call->report, "window_s", json_integer(window_ms / 1000));
	return session_write(call->session)
		       ?: store_set(&call->session->store, WINDOW_SETTING, window_ms / 1000);
}

static int set_budget(struct call *call)
{
	uint64_t budget;

	if (words_number(&call->words, "a number of verifications a second", BUDGET_LEAST,
			 BUDGET_MOST, &budget) ||
	    words_end(&call->words))
		return -1;
	json_object_set_new(call->report, "budget", json_integer((json_int_t)budget));
	return session_write(call->session)
		       ?: store_set(&call->session->store, BUDGET_SETTING, (int64_t)budget);
}

static int audit(struct session *session, json_t *warnings)
{
	return health_need_daemon_if(session, warnings, "token serve",
				     "SELECT count(*) FROM token_service")
		       ?: health_need_daemon_if(
				  session, warnings, "token wallet",
				  "SELECT count(*) FROM wallet WHERE words LIKE 'from %'");
}

static int set_service(struct call *call)
{
	struct session *session = call->session;
	struct service_config config;
	AUTO_FREE char *words = NULL;
	size_t len;
	FILE *out;

	if (words_accept(&call->words, "off"))
		return words_end(&call->words) ?: session_write(session) ?:
		       store_run(&session->store, "DELETE FROM token_service", "");
	if (service_parse(&call->words, call, &config) || session_write(session))
		return -1;
	out = allocated(open_memstream(&words, &len));
	service_print(&config, out);
	fclose(out);
	json_object_set_new(call->report, "serve", json_text(words));
	return store_run(&session->store, "REPLACE INTO token_service VALUES (1, ?)", "t", words)
		       ?: health_tell(session, audit);
}

static int add_purse(struct call *call, const char *prefix)
{
	struct store *store = &call->session->store;
	struct purse_config config = {};
	AUTO_FREE char *words = NULL;
	struct capability_config capability;
	int64_t count;
	size_t len;
	FILE *out;

	if (purse_parse(&call->words, call, &config))
		return -1;
	out = allocated(open_memstream(&words, &len));
	purse_print(&config, out);
	fclose(out);
	free(config.path);
	if (session_write(call->session) || capability_load(store, &capability) ||
	    store_run(store, "REPLACE INTO wallet VALUES (?, ?)", "tt", prefix, words) ||
	    store_number(&count, store, "SELECT count(*) FROM wallet", ""))
		return -1;
	if (count > PURSES_MAX)
		return fail("the wallet's limit is %d prefixes", PURSES_MAX);
	if (capability.role != CAPABILITY_HOST && !call->session->draft)
		notice("no packet gets a token until \"weir capability host\"");
	return health_tell(call->session, audit);
}

static int change_wallet(struct call *call)
{
	int adds = words_choose(&call->words, (const char *const[]){ "del", "add", NULL });
	struct store *store = &call->session->store;
	char text[PREFIX_TEXT_MAX];
	struct prefix prefix;
	const char *word;

	if (adds < 0 || words_take(&call->words, "a prefix", &word) || prefix_parse(word, &prefix))
		return -1;
	json_object_set_new(call->report, adds ? "added" : "deleted",
			    json_string(prefix_format(&prefix, text)));
	wallet_touch(call->session);
	if (adds)
		return add_purse(call, text);
	if (words_end(&call->words) || session_write(call->session) ||
	    store_run(store, "DELETE FROM wallet WHERE prefix = ?", "t", text))
		return -1;
	return sqlite3_changes(store->db) ? 0 : fail("the wallet has no tokens for %s", text);
}

static int adopt(struct session *session, struct store *draft, FILE *say)
{
	struct store *store = &session->store;
	bool changed = false;

	wallet_touch(session);
	if (store_copy_setting(store, draft, WINDOW_SETTING, &changed) ||
	    store_copy_setting(store, draft, BUDGET_SETTING, &changed) ||
	    store_copy_table(store, draft, "token_service", &changed) ||
	    store_copy_table(store, draft, "wallet", &changed))
		return -1;
	if (changed)
		fputs("tokens: changed\n", say);
	return 0;
}

static int export(struct store *store, FILE *out)
{
	return store_print(
		store,
		"SELECT 'token window ' || value || 's' FROM settings WHERE value AND name = '" WINDOW_SETTING
		"'"
		" UNION ALL SELECT 'token budget ' || value FROM settings WHERE value AND name = '" BUDGET_SETTING
		"'"
		" UNION ALL SELECT 'token serve ' || words FROM token_service"
		" UNION ALL SELECT 'token wallet add ' || prefix || ' ' || words FROM wallet",
		out);
}

static int describe_wallet(struct session *session, json_t *array)
{
	AUTO_CLOSE int wallet = optional_open(session->datapath, &wallet_map);
	CLEANUP(purses_free) purse_vector purses = {};
	char text[PREFIX_TEXT_MAX];

	if (purses_load(&session->store, &purses))
		return -1;
	for_each(config, &purses) {
		struct purse purse;
		int live = 0;

		purse_read(wallet, &config->prefix, &purse);
		for (int i = 0; i < PURSE_TOKENS; i++)
			live += (int64_t)purse.coins[i].expires_ns > monotonic_ns();
		json_array_append_new(array, json_pack("{ss si}", "prefix",
						       prefix_format(&config->prefix, text),
						       "tokens", live));
	}
	return 0;
}

static int status(struct session *session, json_t *report)
{
	static const char *const names[] = { TOKEN_COUNTERS(EVENT_NAME) NULL };
	struct service_config service;
	int64_t window_s, budget;
	json_t *json;

	if (store_setting(&session->store, WINDOW_SETTING, &window_s) ||
	    store_setting(&session->store, BUDGET_SETTING, &budget) ||
	    service_load(&session->store, &service))
		return -1;
	json = json_pack("{sI sI sb s[]}", "window_s", window_s ?: USUAL_WINDOW_S, "budget",
			 budget ?: USUAL_BUDGET, "serves", service.address_count > 0, "wallet");
	json_object_set_new(report, "tokens", json);
	return describe_wallet(session, json_object_get(json, "wallet"))
		       ?: events_read(session->datapath, "weir_tok_events", names, json);
}

static void print_status(const json_t *report, FILE *out)
{
	static const char *const results[] = { "valid",	 "expired", "replayed",
					       "forged", "no_key",  "over_budget" };
	const json_t *json = json_object_get(report, "tokens"), *purse;
	size_t index, shown = 0;

	for (size_t i = 0; i < ARRAY_SIZE(results); i++)
		if (json_number_at(json, results[i]))
			fprintf(out, "%s %s %lld", shown++ ? "," : "tokens:", results[i],
				json_number_at(json, results[i]));
	fputs(shown ? "\n" : "", out);
	if (json_is_true(json_object_get(json, "serves")))
		fprintf(out, "token service: %s\n",
			daemon_is_running() ? "on" : "NOT on, since \"weir run\" is not running");
	json_array_foreach(json_object_get(json, "wallet"), index, purse)
		fprintf(out, "wallet: %lld token%s for %s\n", json_number_at(purse, "tokens"),
			plural(json_number_at(purse, "tokens")), json_text_at(purse, "prefix"));
}

static const struct command commands[] = {
	{
		.name = "token keygen",
		.arguments = "FILE [bits 2048|1024]",
		.summary =
			"make a destination's secret key in FILE, and its public key in FILE.pub",
		.details =
			"Routers learn the public key from \"binding add PREFIX token-key FILE.pub\", or\n"
			"from a signed set with that binding.\n",
		.run = token_keygen,
	},
	{
		.name = "token issue",
		.arguments = "key FILE [count N] [for DURATION] [-w FILE]",
		.summary = "sign tokens, for a wallet or for a service that holds no key",
		.details = "It is one token, for 1h, unless given.\n",
		.run = token_issue,
	},
	{
		.name = "token verify",
		.arguments = "FILE|- key FILE",
		.summary = "check each token of a file against a public key",
		.run = token_verify,
	},
	{
		.name = "token serve",
		.arguments =
			"ADDR... [port N] key FILE|batch FILE [for DURATION] [quota N] [rate N] [work BITS] | off",
		.summary = "have the daemon grant tokens, for a proof of work",
		.details =
			"Unless given, the port is 5758, a token lasts 10m, a client gets 32 a minute and all\n"
			"get 100 a second. The work is at least 8 bits, and grows while demand is over the rate.\n",
		.run = set_service,
		.is_statement = true,
	},
	{
		.name = "token wallet",
		.arguments =
			"add PREFIX from ADDR [port N] [count N] | add PREFIX file FILE | del PREFIX",
		.summary = "keep tokens for a prefix, and put one on each request to it",
		.details =
			"The daemon keeps 4 from the service, unless given. It needs \"capability host\".\n",
		.run = change_wallet,
		.is_statement = true,
	},
	{
		.name = "token window",
		.arguments = "DURATION",
		.summary = "say how long a router refuses a token's copies; 5s unless given",
		.run = set_window,
		.is_statement = true,
	},
	{
		.name = "token budget",
		.arguments = "N",
		.summary = "say how many tokens a router verifies a second; 20000 unless given",
		.run = set_budget,
		.is_statement = true,
	},
	{},
};

const struct defence token_defence = {
	.commands = commands,
	.prepare = token_prepare,
	.publish = token_publish,
	.release = token_release,
	.adopt = adopt,
	.export = export,
	.status = status,
	.audit = audit,
	.print_status = print_status,
	.daemon_start = token_daemon_start,
	.daemon_follow = token_daemon_follow,
	.daemon_tick = token_daemon_tick,
	.daemon_stop = token_daemon_stop,
};
